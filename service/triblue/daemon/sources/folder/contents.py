"""Looks into an upload for its kind and its times. Blocking, for a thread."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from triblue.cggtts.model import CggttsFile
from triblue.cggtts.reader import read_cggtts
from triblue.cggtts.schedule import Slot
from triblue_drivers.earth import on_earth
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError, ReadFailed
from triblue_drivers.events import AntennaPosition, Event
from triblue_drivers.files.content import Kind
from triblue_drivers.files.origin import Origin
from triblue_drivers.files.plan import members_of, origin_of
from triblue_drivers.files.recording import Recording, file_kind
from triblue_drivers.gnsstime import DAY_S, HOUR_S

Span = tuple[float, float]  # first and last GPS second

_EPHEMERIS_REACH_S = 4 * HOUR_S  # none gives a range further from its reference time
# When an ephemeris is on the air, in seconds from its reference time.
_ON_AIR_S = {"G": (-2 * HOUR_S, 0.0), "E": (-600.0, 1800.0), "C": (-60.0, HOUR_S)}
_TOE_STEP_S = 600.0  # reference times closer than this are one issue
_MIN_SATELLITES = 3  # an issue that fewer have is a stale one, which a receiver remembered
_USUAL_ISSUE_S = 2 * HOUR_S
_MIN_DAILY_FILE_S, _NEAR_MIDNIGHT_S = 18 * HOUR_S, 3 * HOUR_S


class NavigationSpans(NamedTuple):
    served_s: Span  # when any of its ephemerides can be used
    broadcast_s: dict[str, Span]  # by system: when they were recorded, so that no later file has better ones


class Contents(NamedTuple):
    kind: Kind
    first_s: float = 0.0  # GPS seconds of the first epoch
    cut: bool = False  # it ends in mid-record
    navigation: NavigationSpans | None = None
    track_days: tuple[int, ...] = ()  # MJDs
    origin: Origin | None = None  # of observations and tracks

    @property
    def has_observations(self) -> bool:
        return self.kind != "cggtts" and self.navigation is None


def contents_of(path: Path, day: date | None, *, check_end: bool) -> Contents:
    """Raises InputError for a file that is of no use. `check_end` costs a reading of the whole file."""
    kind = file_kind(path)
    if kind == "cggtts":
        file = read_cggtts(path)
        if not file.lines and (
            errors := [finding for finding in file.findings if finding.severity == "error"]
        ):
            raise InputError(f"{path}: {errors[0]}")
        days = tuple(sorted({line.mjd for line in file.lines}))
        return Contents(kind, track_days=days, origin=_origin_of_tracks(file) if days else None)
    recording, events = Recording(path, day), []
    for event in recording:
        if isinstance(event, Epoch):
            origin = origin_of(members_of(path, kind)[0], day)
            return Contents(kind, event.time.total_s(), check_end and _is_cut(path, day), origin=origin)
        events.append(event)
    if navigation := navigation_of(events):
        return Contents(kind, cut=recording.cut is not None, navigation=navigation)
    cause = "it holds no ephemeris" if kind == "rinex_nav" else recording.why_no_epochs()
    raise InputError(f"{path}: {cause}")


def navigation_of(events: Iterable[Event]) -> NavigationSpans | None:
    """The times that the ephemerides among the events are good for. None if there are none."""
    heard = {(e.sat, round(e.toe.total_s() / _TOE_STEP_S)) for e in events if isinstance(e, Ephemeris)}
    satellites: defaultdict[str, Counter[int]] = defaultdict(Counter)
    for sat, issue in heard:
        satellites[sat[0]][issue] += 1
    toes_s = {}
    for system, by_issue in satellites.items():
        enough = min(_MIN_SATELLITES, max(by_issue.values()))
        toes_s[system] = sorted(issue * _TOE_STEP_S for issue, count in by_issue.items() if count >= enough)
    if not toes_s:
        return None
    first_s, last_s = min(toe_s[0] for toe_s in toes_s.values()), max(toe_s[-1] for toe_s in toes_s.values())
    return NavigationSpans(
        (first_s - _EPHEMERIS_REACH_S, last_s + _EPHEMERIS_REACH_S),
        {
            system: _broadcast_span_s(system, of_system_s)
            for system, of_system_s in toes_s.items()
            if system in _ON_AIR_S
        },
    )


def _origin_of_tracks(file: CggttsFile) -> Origin:
    header = file.header
    # Words with a dot are versions, which an update changes.
    receiver = " ".join(word for word in header.receiver.split() if "." not in word)
    position_m = header.position_m
    position = AntennaPosition(position_m, fixed=True) if position_m and on_earth(position_m) else None
    start_s = Slot.starting(min(line.start_unix_s for line in file.lines)).start.total_s()
    return Origin("cggtts", start_s, header.lab, receiver, position=position)


def _broadcast_span_s(system: str, toes_s: list[float]) -> Span:
    """A navigation file does not say when it was recorded, so that is estimated from its reference times."""
    before_s, after_s = _ON_AIR_S[system]
    if after_s:
        # Some files keep only one issue in an hour or two, and each stands until the next.
        steps_s = [later - earlier for earlier, later in pairwise(toes_s)]
        after_s = max(after_s, min(statistics.median(steps_s or [_USUAL_ISSUE_S]), _USUAL_ISSUE_S))
    first_s, last_s = toes_s[0] + before_s, toes_s[-1] + after_s
    if last_s - first_s < _MIN_DAILY_FILE_S:
        return first_s, last_s
    return _midnight_if_near(first_s), _midnight_if_near(last_s)


def _midnight_if_near(time_s: float) -> float:
    midnight_s = float(round(time_s / DAY_S) * DAY_S)
    return midnight_s if abs(time_s - midnight_s) <= _NEAR_MIDNIGHT_S else time_s


def _is_cut(path: Path, day: date | None) -> bool:
    recording = Recording(path, day)
    try:
        for _ in recording:
            pass
    except ReadFailed:
        raise
    except InputError:
        pass  # taking it will name the fault
    return recording.cut is not None
