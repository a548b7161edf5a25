"""The version of stored state, and every conversion that leads to it.

Each table lists conversions under the version that they lead to, in the order in which they run. Those to
version 3 get version 1 as well as 2, and tell them apart by their keys: version 2 wrote back unchanged what
it had not used, so its files may hold parts of version 1. Any key may be absent. A conversion that raises
one of `DAMAGE` has the file set aside.
"""

from collections.abc import Callable
from typing import cast

from triblue.storage.migration import alarms, clock, folder, links, multipath, offsets, position, track_day
from triblue.storage.migration.parts import Json

VERSION = 3
DAMAGE = (ValueError, TypeError, LookupError, AttributeError, RecursionError)

Steps = dict[int, list[Callable[[Json], None]]]

# Each gets a receiver's whole state: {"pipeline": {...}, "receiver": {...}, "intake": {"folder": {...}}}.
# The alarms that were stored with a transition come as {"pipeline": {"alarms": {...}}}.
_RECEIVER: Steps = {
    3: [
        alarms.name_receiver_stages,
        alarms.drop_time_acknowledged,
        clock.gather_receiver_clock,
        folder.forget_newest_files,
        folder.move_published_tracks_to_day_notes,
        multipath.add_step_weight,
        offsets.name_receiver_offsets,
        position.start_survey_from_code_average,
        track_day.add_pairs,
    ],
}

# Each gets the state of one link: {"sources": [...], "board": {...}, "tracks": {...}, "series": {...}, ...}.
_LINK: Steps = {
    3: [
        alarms.name_link_stages,
        offsets.join_link_offsets,
        clock.gather_link_clocks,
        links.keep_phases_by_band,
    ],
}


def unwrapped(document: Json, version: int) -> Json:
    """Before version 3, some state stood under a key `state`, and not beside its version."""
    return cast("Json", document.get("state", document)) if version < 3 else document


def upgrade_receiver(state: Json, version: int) -> None:
    _run(_RECEIVER, state, version)


def upgrade_links(state: Json, version: int) -> None:
    for link in state["links"].values():
        _run(_LINK, link, version)


def _run(steps: Steps, state: Json, version: int) -> None:
    for next_version in range(version + 1, VERSION + 1):
        for convert in steps.get(next_version, ()):
            convert(state)
