"""The stretch of time that is wanted of a recording or of CGGTTS, and what can be left unread for it."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import NamedTuple

from triblue_drivers.counter.reading import CounterReading
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import ClockSolution, Event, TimePulse
from triblue_drivers.gnsstime import (
    DAY_S,
    GPS_ORIGIN_MJD,
    GPS_ORIGIN_UNIX_S,
    HOUR_S,
    TAG_LEAD_S,
    GpsTime,
    iso_utc,
)

# The ephemerides that are in force at the start were received up to this long before it.
EPHEMERIS_LEAD_S = 4 * HOUR_S
_PULSE_LEAD_S = 15.0  # what is told of a pulse comes within this of its epoch
_LATE_EPOCHS = 30  # so many in a row after the end are not misdated ones

_LONG_RINEX_NAME = re.compile(r"\w{9}_[RSU]_(\d{4})(\d{3})\d{4}_(\d\d)([MHD])_", re.IGNORECASE | re.ASCII)
_SHORT_RINEX_NAME = re.compile(r"\w{4}(\d{3})[0a-x](?:\d\d)?\.(\d\d)[a-z](\.|$)", re.IGNORECASE | re.ASCII)
_CGGTTS_NAME = re.compile(r"[GRECJ][MZ]\w{4}([4-8]\d)\.(\d{3})(\.|$)", re.IGNORECASE | re.ASCII)


class Span(NamedTuple):
    """In Unix time. The start belongs to it, and the end does not."""

    start_s: float = -math.inf
    end_s: float = math.inf

    @property
    def is_limited(self) -> bool:
        return self != ALL_TIME

    def holds(self, unix_s: float) -> bool:
        return self.start_s <= unix_s + TAG_LEAD_S < self.end_s

    def in_words(self) -> str:
        ends = zip(("from", "before"), self, strict=True)
        times = [f"{word} {iso_utc(s)[:19].replace('T', ' ')}" for word, s in ends if math.isfinite(s)]
        return f"{' and '.join(times)} UTC"

    def may_need(self, path: Path) -> bool:
        """False if the file has a standard name of RINEX or CGGTTS, and that puts it well outside."""
        if not self.is_limited or not (named := _named_days(path.name)):
            return True
        return named.start_s - EPHEMERIS_LEAD_S < self.end_s and self.start_s < named.end_s + EPHEMERIS_LEAD_S

    def needed_files(self, starts: Sequence[GpsTime | None], lead_s: float, longest_s: float) -> list[bool]:
        """For files in order of time, by their first epochs. A file is taken to end where the next begins.

        `lead_s` is needed before the start. A file may overlap the next until it is `longest_s` long.
        """
        starts_s = [start.unix_s() if start else math.nan for start in starts]
        from_s = self.start_s - lead_s
        return [
            not (first_s >= self.end_s or (first_s < next_s <= from_s and first_s + longest_s <= from_s))
            for first_s, next_s in zip(starts_s, [*starts_s[1:], math.nan], strict=False)
        ]

    def events_within(self, events: Iterable[Event], *, stop: bool) -> Iterator[Event]:
        """Without the epochs outside, and their pulses. With `stop`, nothing is read far beyond the end."""
        now_s, late, has_begun = math.nan, 0, False
        for event in events:
            if isinstance(event, Epoch):
                now_s = event.time.unix_s()
                has_begun = has_begun or now_s < self.end_s
                late = late + 1 if now_s >= self.end_s else 0
                if self.holds(now_s):
                    yield event
                elif stop and has_begun and late > _LATE_EPOCHS:
                    return
            elif not (
                isinstance(event, CounterReading | TimePulse | ClockSolution)
                and (now_s < self.start_s - _PULSE_LEAD_S or now_s > self.end_s + _PULSE_LEAD_S)
            ):
                yield event


ALL_TIME = Span()


def _named_days(name: str) -> Span | None:
    if match := _LONG_RINEX_NAME.match(name):
        first_s = _day_unix_s(int(match[1]), int(match[2]))
        # It may begin late on its first day. A period of 00 is unspecified.
        length_s = int(match[3]) * {"M": 60, "H": HOUR_S, "D": DAY_S}[match[4].upper()]
        begins_at_midnight = name[19:23] == "0000"
        return Span(first_s, first_s + (length_s or math.inf) + (0 if begins_at_midnight else DAY_S))
    if match := _SHORT_RINEX_NAME.match(name):
        year = int(match[2])
        first_s = _day_unix_s(year + (2000 if year < 80 else 1900), int(match[1]))
    elif match := _CGGTTS_NAME.match(name):
        first_s = GPS_ORIGIN_UNIX_S + (int(match[1] + match[2]) - GPS_ORIGIN_MJD) * DAY_S
    else:
        return None
    return Span(first_s, first_s + DAY_S)


def _day_unix_s(year: int, day_of_year: int) -> int:
    return ((date(max(year, 1), 1, 1) - date(1970, 1, 1)).days + day_of_year - 1) * DAY_S
