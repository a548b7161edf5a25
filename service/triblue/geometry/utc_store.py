"""Keeps the broadcast UTC parameters, and gives each system's time less its UTC."""

import math
from typing import NamedTuple

from triblue_drivers.ephemeris import UtcOffset
from triblue_drivers.gnsstime import DAY_S
from triblue_drivers.signals import SYSTEM_NAMES
from triblue_drivers.utc_offsets import is_news, newest

# How far from its reference time a set is used. GPS's lies three days ahead when the set is new, and
# Galileo's up to two days back. BeiDou's is the start of the week.
_VALID_S = {"G": 4 * DAY_S, "E": 4 * DAY_S, "C": 8 * DAY_S}
_MAX_PER_SYSTEM = 5000  # BeiDou has about ten sets a day
_SNAPSHOT_SPAN_S = 2 * DAY_S


class UtcCorrection(NamedTuple):
    offset_ns: float  # system time less UTC, beyond the leap seconds: add it to a clock less system time
    reason: str | None = None  # why it is NaN


class _Choice(NamedTuple):
    offset: UtcOffset | None
    reason: str | None
    from_s: float
    until_s: float


class UtcStore:
    """Satellites broadcast different sets at once, and the newest is used. Times are GPS seconds."""

    def __init__(self) -> None:
        self._sets: dict[str, list[UtcOffset]] = {system: [] for system in _VALID_S}
        self._choices: dict[str, _Choice] = {}

    def add(self, offset: UtcOffset) -> None:
        sets = self._sets.get(offset.system)
        if sets is not None and is_news(offset, sets):
            sets[:] = [*sets[1 - _MAX_PER_SYSTEM :], offset]
            self._choices.pop(offset.system, None)

    def at(self, system: str, time_s: float) -> UtcCorrection:
        choice = self._choices.get(system)
        if choice is None or not choice.from_s <= time_s < choice.until_s:
            choice = self._choices[system] = self._choose(system, time_s)
        if choice.offset is None:
            return UtcCorrection(math.nan, choice.reason)
        return UtcCorrection(choice.offset.at_s(time_s) * 1e9)

    def recent(self, time_s: float) -> list[UtcOffset]:
        """What a restart needs, to choose as before. An infinite time stands for the newest."""
        kept = []
        for system, sets in self._sets.items():
            now_s = (
                time_s
                if math.isfinite(time_s)
                else max((offset.since.total_s() for offset in sets), default=0)
            )
            chosen = self._choose(system, now_s).offset
            kept += [
                offset
                for offset in sets
                if offset is chosen or abs(now_s - offset.since.total_s()) <= _SNAPSHOT_SPAN_S
            ]
        return kept

    def _choose(self, system: str, time_s: float) -> _Choice:
        name = SYSTEM_NAMES[system]
        if system not in self._sets:
            return _Choice(None, f"the UTC parameters of {name} are not read", -math.inf, math.inf)
        sets, valid_s = self._sets[system], _VALID_S[system]
        # The choice holds until a set takes over, becomes valid or expires.
        edges_s = [offset.since.total_s() for offset in sets]
        edges_s += [offset.reference.total_s() + side * valid_s for offset in sets for side in (-1, 1)]
        from_s = max((edge_s for edge_s in edges_s if edge_s <= time_s), default=-math.inf)
        until_s = min((edge_s for edge_s in edges_s if edge_s > time_s), default=math.inf)

        fresh = [offset for offset in sets if -valid_s <= time_s - offset.reference.total_s() < valid_s]
        usable = [offset for offset in fresh if offset.is_plausible]
        if heard := [offset for offset in usable if offset.since.total_s() <= time_s]:
            return _Choice(newest(heard), None, from_s, until_s)
        if usable:  # a file's first set also serves before its time
            return _Choice(min(usable, key=lambda known: known.since), None, from_s, until_s)
        fault = "are implausible" if fresh else "are stale" if sets else "have not been received"
        return _Choice(None, f"the UTC parameters of {name} {fault}", from_s, until_s)
