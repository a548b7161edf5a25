"""Dates the ionosphere models in a navigation file's header, which tells at most their hour.

The day comes from the file's ephemerides. Their reference times reach a few hours beyond either end of the
file, and a receiver may repeat a few that are weeks old.
"""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from triblue_drivers.ephemeris import Klobuchar
from triblue_drivers.gnsstime import DAY_S, HOUR_S, GpsTime

_STALE_SHARE = 0.05


def dated_models(by_hour: Mapping[int | None, Klobuchar], toes_s: Sequence[float]) -> list[Klobuchar]:
    """A model without an hour is in force from the file's start. `toes_s` are GPS seconds since 1980."""
    if not toes_s:
        return list(by_hour.values())
    middle, is_daily, start = _span(toes_s)

    hours = [hour for hour in by_hour if hour is not None]
    # In a shorter file, the last change of model is near the ephemerides.
    day = middle if is_daily or not hours else middle.nearest(max(hours) * HOUR_S, DAY_S)

    def since(hour: int | None) -> GpsTime:
        return start if hour is None else day.midnight().plus(hour * HOUR_S)

    return [replace(by_hour[hour], since=since(hour)) for hour in sorted(by_hour, key=since)]


def file_start(toes_s: Sequence[float]) -> GpsTime:
    """From when a header's values are in force. There must be an ephemeris."""
    return _span(toes_s)[2]


def _span(toes_s: Sequence[float]) -> tuple[GpsTime, bool, GpsTime]:
    """The middle of the file's first day, whether the file is a daily one, and its start."""
    ordered_s, stale = sorted(toes_s), int(len(toes_s) * _STALE_SHARE)
    first_s, last_s = ordered_s[stale], ordered_s[-1 - stale]
    middle = GpsTime.normalised(0, min((first_s + last_s) / 2, first_s + DAY_S / 2))
    is_daily = last_s - first_s > DAY_S / 2
    return (
        middle,
        is_daily,
        middle.midnight() if is_daily else GpsTime.normalised(0, first_s // HOUR_S * HOUR_S),
    )
