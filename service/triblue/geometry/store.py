"""Keeps ephemerides, and chooses the one that a receiver would be using at a given time.

The choice depends on what is stored and on the time asked for, never on the order of arrival. So a week's
navigation file given at the start and a live stream lead to the same results.
"""

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple

from triblue.geometry.orbit import plausible
from triblue_drivers.ephemeris import Ephemeris, KeplerEphemeris
from triblue_drivers.signals import SYSTEM_NAMES, satellite_id

HOUR_S = 3600.0


class _Rule(NamedTuple):
    broadcast_before_toe: bool
    early_s: float  # a range is modelled from this long before toe
    late_s: float  # until this long after it
    direction_s: float = 24 * HOUR_S


_RULES = {
    "G": _Rule(True, 2.4 * HOUR_S, 2 * HOUR_S),
    "J": _Rule(True, 1.2 * HOUR_S, HOUR_S),
    "E": _Rule(False, 0.5 * HOUR_S, 4 * HOUR_S),
    "C": _Rule(False, HOUR_S, 2 * HOUR_S),
    "R": _Rule(False, 0.0, 0.0, 6 * HOUR_S),
    "I": _Rule(False, 0.0, 0.0),
}
_FNAV_PREFERRED_FOR_S = HOUR_S
_KEEP_PAST_S = 6 * HOUR_S
_MOST_PER_SERIES = 2200  # two weeks of Galileo


class Choice(NamedTuple):
    ephemeris: Ephemeris | None  # good for a direction
    reason: str | None  # why it gives no range
    e5b_bgd_s: float | None = None


_NO_EPHEMERIS = Choice(None, "no ephemeris")


class _Series:
    """One satellite's ephemerides of one message type, in order of toe."""

    def __init__(self, rule: _Rule) -> None:
        self.rule = rule
        self.toes_s: list[float] = []
        self.ephemerides: list[Ephemeris] = []

    def add(self, ephemeris: Ephemeris, now_s: float) -> bool:
        toe_s = ephemeris.toe.total_s()
        at = bisect_left(self.toes_s, toe_s)
        replaced = at < len(self.toes_s) and self.toes_s[at] == toe_s
        if replaced and self.ephemerides[at] == ephemeris:
            return False
        self.toes_s[at : at + replaced] = [toe_s]
        self.ephemerides[at : at + replaced] = [ephemeris]
        # Only the newest clears up: an older one may be for an older file, whose epochs are about to come.
        past = bisect_left(self.toes_s, now_s - _KEEP_PAST_S) - 1 if at == len(self.toes_s) - 1 else 0
        excess = max(past, len(self.toes_s) - _MOST_PER_SERIES, 0)
        del self.toes_s[:excess], self.ephemerides[:excess]
        return True

    def at(self, time_s: float) -> tuple[Ephemeris, float]:
        """The best ephemeris and its age, which is negative before toe."""
        following = bisect_right(self.toes_s, time_s)
        age_s = time_s - self.toes_s[following - 1] if following else math.inf
        wait_s = self.toes_s[following] - time_s if following < len(self.toes_s) else math.inf
        next_fresh, last_fresh = wait_s <= self.rule.early_s, age_s <= self.rule.late_s
        if next_fresh and last_fresh:
            take_next = self.rule.broadcast_before_toe
        else:
            take_next = next_fresh or (not last_fresh and wait_s < age_s)
        return (
            (self.ephemerides[following], -wait_s) if take_next else (self.ephemerides[following - 1], age_s)
        )


class EphemerisStore:
    """Times are GPS seconds since 1980."""

    def __init__(self) -> None:
        self._series: dict[int, dict[str, _Series]] = {}

    def __bool__(self) -> bool:
        return bool(self._series)

    def add(self, ephemeris: Ephemeris, now_s: float) -> bool:
        """True if it was news. What lies hours before `now_s` in the same series is forgotten."""
        rule = _RULES.get(ephemeris.sat[:1])
        if rule is None or not plausible(ephemeris):
            return False
        message = ephemeris.message if isinstance(ephemeris, KeplerEphemeris) else ""
        by_message = self._series.setdefault(satellite_id(ephemeris.sat), {})
        return by_message.setdefault(message, _Series(rule)).add(ephemeris, now_s)

    def choose(self, satellite: int, time_s: float) -> Choice:
        by_message = self._series.get(satellite)
        if by_message is None:
            return _NO_EPHEMERIS
        found = [(*series.at(time_s), series.rule) for series in by_message.values()]
        ephemeris, age_s, rule = found[0] if len(found) == 1 else min(found, key=_rank)
        if abs(age_s) > rule.direction_s:
            return Choice(None, "the ephemeris is stale")
        if not rule.late_s:
            return Choice(ephemeris, f"{SYSTEM_NAMES[ephemeris.sat[0]]} orbits give a direction only")
        if not -rule.early_s <= age_s <= rule.late_s:
            return Choice(ephemeris, "the ephemeris is stale")
        e5b_bgd_s = None
        for other, other_age_s, _ in found:
            if not other.healthy and abs(other_age_s) <= abs(age_s):
                return Choice(ephemeris, "the satellite is flagged unhealthy")
            if isinstance(other, KeplerEphemeris) and other.message == "INAV":
                e5b_bgd_s = other.tgd2_s
        return Choice(ephemeris, None, e5b_bgd_s)

    def in_use(self, from_s: float, until_s: float) -> list[Ephemeris]:
        """The few that serve the two ends of a short span. An infinite time stands for the newest."""
        kept = []
        for series in (each for by_message in self._series.values() for each in by_message.values()):
            if math.isinf(until_s):
                kept.append(series.ephemerides[-1])
                continue
            (first, _), (last, age_s) = series.at(from_s), series.at(until_s)
            if abs(age_s) <= _KEEP_PAST_S:
                kept += [last] if first is last else [first, last]
        return kept


def _rank(found: tuple[Ephemeris, float, _Rule]) -> tuple[bool, float]:
    ephemeris, age_s, rule = found
    fnav = isinstance(ephemeris, KeplerEphemeris) and ephemeris.message == "FNAV"
    return not -rule.early_s <= age_s <= rule.late_s, abs(age_s) - fnav * _FNAV_PREFERRED_FOR_S
