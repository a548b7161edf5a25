"""What holds for broadcast UTC parameters from every source: their reference time, and which are news."""

import math
from collections.abc import Iterable

from triblue_drivers.ephemeris import UtcOffset
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, DAY_S, WEEK_S, GpsTime, full_week

_WEEK_MODULUS = 256  # GPS and Galileo send eight bits, and Galileo's week 0 is GPS's 1024


def utc_offset(
    system: str, a0_s: float, a1: float, tot_s: float, week: int, since: GpsTime
) -> UtcOffset | None:
    """Of GPS or Galileo. None for the zeros of a receiver that has no parameters yet, and for damage."""
    if not (any((a0_s, a1, tot_s, week)) and 0 <= tot_s <= WEEK_S and math.isfinite(a0_s + a1)):
        return None
    reference = GpsTime.normalised(full_week(week, since.week, _WEEK_MODULUS), tot_s)
    return UtcOffset(system, a0_s, a1, reference, since)


def beidou_utc_offset(a0_s: float, a1: float, since: GpsTime) -> UtcOffset | None:
    """BeiDou sends no reference time: its rate counts from the start of its week. None for damage."""
    if not math.isfinite(a0_s + a1):
        return None
    return UtcOffset(
        "C", a0_s, a1, GpsTime(since.plus(-BEIDOU_BEHIND_GPS_S).week, BEIDOU_BEHIND_GPS_S), since
    )


def is_news(offset: UtcOffset, known: Iterable[UtcOffset]) -> bool:
    """A set that is heard again within a day is not, or a satellite that lags would bring an old one back."""
    return not any(
        0 <= offset.since.since(other.since) < DAY_S and _is_same(offset, other) for other in known
    )


def in_order(offsets: Iterable[UtcOffset]) -> list[UtcOffset]:
    """By the time of reception, without repeats."""
    kept: list[UtcOffset] = []
    for offset in sorted(offsets, key=lambda other: other.since):
        if is_news(offset, reversed(kept)):
            kept.append(offset)
    return kept


def newest(offsets: Iterable[UtcOffset]) -> UtcOffset:
    """Satellites broadcast different sets of one system at once. Of equals it gives the last in the list."""
    return sorted(offsets, key=lambda other: (other.reference, other.since))[-1]


def in_force(offsets: Iterable[UtcOffset], start: GpsTime, end: GpsTime) -> list[UtcOffset]:
    """The plausible sets that serve this span. Those of the day before come too: they tell what is news."""
    known = [offset for offset in in_order(offsets) if offset.is_plausible and offset.since < end]
    earlier = [offset for offset in known if offset.since <= start]
    systems = {offset.system for offset in earlier}
    at_start = [newest(offset for offset in earlier if offset.system == system) for system in systems]
    return [offset for offset in known if offset in at_start or start.since(offset.since) < DAY_S]


def _is_same(one: UtcOffset, other: UtcOffset) -> bool:
    """Files and receivers round the numbers differently, by far less than the broadcast's last bit."""
    same_terms = abs(one.a0_s - other.a0_s) < 1e-12 and abs(one.a1 - other.a1) < 1e-17
    return same_terms and (one.system, one.reference) == (other.system, other.reference)
