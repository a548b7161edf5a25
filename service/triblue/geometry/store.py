"""Keeps ephemerides and ionosphere models, and chooses those that a receiver would be using at a given time.

The choice depends on what is stored and on the time asked for, never on the order of arrival. So a week's
navigation file given at the start and a live stream lead to the same results.

A record that bears the wrong satellite's name is passed over: see `_Series._is_own`.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from triblue.geometry.orbit import is_same_clock, is_same_orbit, plausible
from triblue_drivers.ephemeris import Ephemeris, KeplerEphemeris, Klobuchar
from triblue_drivers.gnsstime import HOUR_S, GpsTime
from triblue_drivers.signals import SYSTEM_NAMES, satellite_id


class _Rule(NamedTuple):
    broadcast_before_toe: bool
    early_s: float  # a range is modelled from this long before toe
    late_s: float  # until this long after it
    direction_s: float = 24 * HOUR_S


# The spans are each message's fit interval, widened to where receivers are known to use it.
_RULES = {
    "G": _Rule(True, 2.4 * HOUR_S, 2 * HOUR_S),
    "J": _Rule(True, 1.2 * HOUR_S, HOUR_S),
    "E": _Rule(False, 0.5 * HOUR_S, 4 * HOUR_S),
    "C": _Rule(False, HOUR_S, 2 * HOUR_S),
    "R": _Rule(False, 0.0, 0.0, 6 * HOUR_S),
    "I": _Rule(False, 0.0, 0.0),
}
_FNAV_PREFERRED_FOR_S = HOUR_S  # its clock refers to the reference pair, E1 and E5a
_KEEP_PAST_S = 6 * HOUR_S  # longer than any ephemeris gives a range
_MAX_PER_SERIES = 2200  # two weeks of Galileo
_MAX_IONOSPHERE_MODELS = 1000  # there is at most one new model a day
_NEIGHBOURS = 2  # the records on each side that a record is checked against
# Far beyond what the broadcast's bits can hold.
_MAX_ALPHA_S, _MAX_BETA_S = 1e-4, 1e8


class Choice(NamedTuple):
    ephemeris: Ephemeris | None  # good for a direction
    reason: str | None  # why it gives no range
    e5b_bgd_s: float | None = None


_NO_EPHEMERIS = Choice(None, "no ephemeris")
_DISPUTED = Choice(None, "the ephemeris may be another satellite's")
_UNHEALTHY, _NO_ACCURACY = "the satellite is flagged unhealthy", "the satellite predicts no accuracy"


class _Found(NamedTuple):
    ephemeris: Ephemeris
    age_s: float  # negative before toe


class _Series:
    """One satellite's ephemerides of one message type, in order of toe."""

    def __init__(self, rule: _Rule, claims: Counter[object]) -> None:
        """`claims` is shared by all series, and counts those that hold each orbit."""
        self.rule, self._claims = rule, claims
        self.toes_s: list[float] = []
        self.ephemerides: list[Ephemeris] = []

    def add(self, ephemeris: Ephemeris, now_s: float) -> bool:
        toe_s = ephemeris.toe.total_s()
        at = bisect_left(self.toes_s, toe_s)
        rivals = self.ephemerides[at : bisect_right(self.toes_s, toe_s)]
        if ephemeris in rivals:
            return False
        # It replaces another issue of the same orbit. Of two different orbits, either may be the wrong one.
        others = [rival for rival in rivals if not _may_replace(ephemeris, rival)][-1:]
        self._put(slice(at, at + len(rivals)), [*others, ephemeris])
        # Only the newest clears up: an older one may be for an older file, whose epochs are about to come.
        past = bisect_left(self.toes_s, now_s - _KEEP_PAST_S) - 1 if toe_s == self.toes_s[-1] else 0
        excess = max(past, len(self.toes_s) - _MAX_PER_SERIES, 0)
        self._put(slice(excess), [])
        return True

    def at(self, time_s: float) -> _Found | None:
        """None if no record is known to be this satellite's."""
        following = bisect_right(self.toes_s, time_s)
        last = following - 1
        while following < len(self.toes_s) and not self._is_own(following):
            following += 1
        while last >= 0 and not self._is_own(last):
            last -= 1
        if last < 0 and following == len(self.toes_s):
            return None
        age_s = time_s - self.toes_s[last] if last >= 0 else math.inf
        wait_s = self.toes_s[following] - time_s if following < len(self.toes_s) else math.inf
        next_fresh, last_fresh = wait_s <= self.rule.early_s, age_s <= self.rule.late_s
        if next_fresh and last_fresh:
            take_next = self.rule.broadcast_before_toe
        else:
            take_next = next_fresh or (not last_fresh and wait_s < age_s)
        if take_next:
            return _Found(self.ephemerides[following], -wait_s)
        return _Found(self.ephemerides[last], age_s)

    def _put(self, place: slice, ephemerides: list[Ephemeris]) -> None:
        for orbit in map(_orbit_id, self.ephemerides[place]):
            self._claims[orbit] -= 1
            if not self._claims[orbit]:
                del self._claims[orbit]
        self._claims.update(map(_orbit_id, ephemerides))
        self.ephemerides[place] = ephemerides
        self.toes_s[place] = [ephemeris.toe.total_s() for ephemeris in ephemerides]

    def _is_disputed(self, at: int) -> bool:
        """Whether another satellite has the same orbit, or this one has another orbit for the same time."""
        rivals = self.toes_s[max(at - 1, 0) : at + 2].count(self.toes_s[at])
        return rivals > 1 or self._claims[_orbit_id(self.ephemerides[at])] > 1

    def _is_own(self, at: int) -> bool:
        """A disputed record needs a neighbour that bears it out. Any other stands unless they refute it."""
        record = self.ephemerides[at]
        if not isinstance(record, KeplerEphemeris):
            return True
        disputed = self._is_disputed(at)
        if not disputed and at and is_same_clock(record, self.ephemerides[at - 1]):
            return True
        places = [
            place
            for place in range(max(at - _NEIGHBOURS, 0), min(at + _NEIGHBOURS + 1, len(self.toes_s)))
            if 0 < abs(self.toes_s[place] - self.toes_s[at]) <= self.rule.direction_s
            and not self._is_disputed(place)
        ]
        neighbours = [self.ephemerides[place] for place in places]
        if disputed:
            return any(is_same_orbit(record, neighbour) for neighbour in neighbours)
        agree = len(neighbours) > 1 and all(is_same_clock(*pair) for pair in pairwise(neighbours))
        if not agree or any(is_same_clock(record, neighbour) for neighbour in neighbours):
            return True
        # A satellite's clock may be set anew, but it does not come back, and its orbit stays.
        return not places[0] < at < places[-1] and is_same_orbit(record, neighbours[0])


class EphemerisStore:
    """Times are GPS seconds since 1980."""

    def __init__(self) -> None:
        self._series: dict[int, dict[str, _Series]] = {}
        self._claims: Counter[object] = Counter()

    def __bool__(self) -> bool:
        return bool(self._series)

    def add(self, ephemeris: Ephemeris, now_s: float) -> bool:
        """True if it was news. What lies hours before `now_s` in the same series is forgotten."""
        rule = _RULES.get(ephemeris.sat[:1])
        if rule is None or not plausible(ephemeris):
            return False
        message = ephemeris.message if isinstance(ephemeris, KeplerEphemeris) else ""
        by_message = self._series.setdefault(satellite_id(ephemeris.sat), {})
        return by_message.setdefault(message, _Series(rule, self._claims)).add(ephemeris, now_s)

    def choose(self, satellite: int, time_s: float) -> Choice:
        by_message = self._series.get(satellite)
        if by_message is None:
            return _NO_EPHEMERIS
        found = [candidate for series in by_message.values() if (candidate := series.at(time_s))]
        if not found:
            return _DISPUTED
        if len(found) > 1:
            found = [record for record in found if not _is_excused(record, found)]
        rule = _RULES[found[0].ephemeris.sat[0]]
        ephemeris, age_s = (
            found[0] if len(found) == 1 else min(found, key=lambda candidate: _rank(candidate, rule))
        )
        if abs(age_s) > rule.direction_s:
            return Choice(None, "the ephemeris is stale")
        if not rule.late_s:
            return Choice(ephemeris, f"{SYSTEM_NAMES[ephemeris.sat[0]]} orbits give a direction only")
        if not -rule.early_s <= age_s <= rule.late_s:
            return Choice(ephemeris, "the ephemeris is stale")
        e5b_bgd_s = None
        for other, other_age_s in found:
            if not other.healthy and abs(other_age_s) <= abs(age_s):
                return Choice(ephemeris, _NO_ACCURACY if _lacks_only_accuracy(other) else _UNHEALTHY)
            if isinstance(other, KeplerEphemeris) and other.message == "INAV":
                e5b_bgd_s = other.tgd2_s
        return Choice(ephemeris, None, e5b_bgd_s)

    def in_use(self, from_s: float, until_s: float) -> list[Ephemeris]:
        """The few that serve the two ends of a short span. An infinite time stands for the newest."""
        kept = []
        for series in (series for by_message in self._series.values() for series in by_message.values()):
            if math.isinf(until_s):
                newest = series.at(series.toes_s[-1] + _KEEP_PAST_S)
                kept += [newest.ephemeris] if newest else []
                continue
            first, last = series.at(from_s), series.at(until_s)
            if first and last and abs(last.age_s) <= _KEEP_PAST_S:
                kept += dict.fromkeys([first.ephemeris, last.ephemeris])
        return kept


class IonosphereStore:
    """A model is in force from its `since` until the next one's. The earliest also serves before its time."""

    def __init__(self) -> None:
        self._since_s: list[float] = []
        self._models: list[Klobuchar] = []
        self._just_broadcast: Klobuchar | None = None  # it is dated by the next epoch

    def add(self, model: Klobuchar) -> None:
        """Numbers that cannot be true are ignored."""
        possible = all(abs(term) < _MAX_ALPHA_S for term in model.alpha)
        if not (possible and all(abs(term) < _MAX_BETA_S for term in model.beta)):
            return
        if model.since is None:
            self._just_broadcast = model
            return
        since_s = model.since.total_s()
        first, last = bisect_left(self._since_s, since_s), bisect_right(self._since_s, since_s)
        self._since_s[first:last], self._models[first:last] = [since_s], [model]
        del self._since_s[:-_MAX_IONOSPHERE_MODELS], self._models[:-_MAX_IONOSPHERE_MODELS]

    def date_broadcast(self, now: GpsTime) -> None:
        """Call it at each epoch."""
        model, self._just_broadcast = self._just_broadcast, None
        if model and model != self.choose(now.total_s()):
            self.add(replace(model, since=now))

    def choose(self, time_s: float) -> Klobuchar | None:
        """An infinite time stands for the newest."""
        if self._just_broadcast or not self._models:
            return self._just_broadcast
        return self._models[-1 if math.isinf(time_s) else max(bisect_right(self._since_s, time_s) - 1, 0)]


def _orbit_id(ephemeris: Ephemeris) -> object:
    """Equal for copies of a record, whichever satellite they name and however their numbers were rounded."""
    if not isinstance(ephemeris, KeplerEphemeris):
        return ephemeris
    angles_rad = round(ephemeris.m0_rad, 6), round(ephemeris.omega0_rad, 6), round(ephemeris.perigee_rad, 6)
    return ephemeris.message, ephemeris.toe, angles_rad


def _may_replace(new: Ephemeris, old: Ephemeris) -> bool:
    return not isinstance(new, KeplerEphemeris) or is_same_orbit(new, old)


def _lacks_only_accuracy(ephemeris: Ephemeris) -> bool:
    return isinstance(ephemeris, KeplerEphemeris) and not ephemeris.healthy and ephemeris.lacks_only_accuracy


def _is_excused(one: _Found, found: list[_Found]) -> bool:
    """Whether a message without an accuracy is passed over, because another that is no older has one.

    NovAtel's RTCM gives no accuracy in any F/NAV message, while its I/NAV messages are sound.
    """
    return _lacks_only_accuracy(one.ephemeris) and any(
        other.ephemeris.healthy and other.age_s <= one.age_s for other in found
    )


def _rank(found: _Found, rule: _Rule) -> tuple[bool, float]:
    """Lower is better."""
    ephemeris, age_s = found
    fnav = isinstance(ephemeris, KeplerEphemeris) and ephemeris.message == "FNAV"
    return not -rule.early_s <= age_s <= rule.late_s, abs(age_s) - fnav * _FNAV_PREFERRED_FOR_S
