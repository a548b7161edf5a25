"""A recording taken through the front end, in stretches of some hours and at most one epoch in 30 s."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from triblue.config.settings import ReceiverSettings
from triblue.pipeline.front_end import FrontEnd, TrackedEpoch, tracked_epochs
from triblue.pipeline.recording import recorded_events
from triblue.studies.pairs.history import State
from triblue.timing.counter import untied_reason
from triblue.timing.difference.measured import Measured
from triblue_drivers.files.thinning import Thinner
from triblue_drivers.gnsstime import HOUR_S, TAG_LEAD_S

SHORTEST_INTERVAL_S = 30.0  # that of the usual clock files
_STRETCH_HOURS = 6


class Stretch(NamedTuple):
    """Epochs under one set-up. A counter, if there is one, has tied them. It ends with a whole hour."""

    measured: Measured
    states: list[tuple[float, State]]  # from each of these GPS seconds on. Only their evidence differs


def stretches(
    front: FrontEnd, path: Path, settings: ReceiverSettings, progress: Callable[[float], None] | None
) -> Iterator[Stretch]:
    """`front` is new, and has these settings."""
    epochs: list[TrackedEpoch] = []
    states: list[tuple[float, State]] = []
    front.select_epochs_by(Thinner(SHORTEST_INTERVAL_S).take)
    for tracked in tracked_epochs(front, recorded_events(path, settings, progress)):
        if untied_reason(tracked.epoch):
            continue
        time_s, state = tracked.epoch.time.total_s(), _state(front, tracked)
        if epochs:
            is_full = hour_of(time_s) - hour_of(states[0][0]) >= _STRETCH_HOURS
            if is_full or state._replace(evidence=states[-1][1].evidence) != states[-1][1]:
                yield _stretch(epochs, states)
                epochs, states = [], []
        epochs.append(tracked)
        if not states or state != states[-1][1]:
            states.append((time_s, state))
    if epochs:
        yield _stretch(epochs, states)


def hour_of(time_s: float) -> int:
    return int((time_s + TAG_LEAD_S) // HOUR_S)


def _state(front: FrontEnd, tracked: TrackedEpoch) -> State:
    """The evidence for the position is left to the solution."""
    calibration_id = f"{front.calibration_id}-{front.setup.exchanges if front.setup else 0}"
    return State(
        front.settings, front.counter.in_use, calibration_id, replace(tracked.evidence, position=None)
    )


def _stretch(epochs: list[TrackedEpoch], states: list[tuple[float, State]]) -> Stretch:
    arcs_at = {tracked.epoch.time: tracked.arcs for tracked in epochs}
    return Stretch(Measured.of([tracked.epoch for tracked in epochs], arcs_at), states)
