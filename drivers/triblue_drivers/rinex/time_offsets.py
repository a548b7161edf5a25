"""The UTC parameters in a navigation file: header lines up to RINEX 3, and STO records in RINEX 4."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from triblue_drivers.ephemeris import UtcOffset
from triblue_drivers.gnsstime import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_GPS_WEEK, WEEK_S, GpsTime
from triblue_drivers.utc_offsets import beidou_utc_offset, utc_offset

SYSTEM_BY_TYPE = {"GPUT": "G", "GAUT": "E", "BDUT": "C"}
# RINEX 3 has no field for when a set took over, so triblue's own files say it in a comment before its line.
SINCE_COMMENT = "Next line received, GPS time:"


class HeaderOffset(NamedTuple):
    """As the header has it. The week may be cut short, so the file's ephemerides must date it."""

    system: str
    a0_s: float
    a1: float
    tot_s: int
    week: int
    since: GpsTime | None

    def dated(self, file_start: GpsTime) -> UtcOffset | None:
        since = self.since or file_start
        if self.system != "C":
            return utc_offset(self.system, self.a0_s, self.a1, self.tot_s, self.week, since)
        if not self.week:
            # Writers leave out the reference time that BeiDou does not send. All zeros are no parameters.
            in_beidou_day = since.plus(BEIDOU_BEHIND_GPS_S)
            return beidou_utc_offset(self.a0_s, self.a1, in_beidou_day) if self.a0_s or self.a1 else None
        # Some writers give GPS's week.
        week = min(
            self.week + BEIDOU_FIRST_GPS_WEEK, self.week, key=lambda candidate: abs(candidate - since.week)
        )
        reference = GpsTime.normalised(week, self.tot_s + BEIDOU_BEHIND_GPS_S)
        return UtcOffset("C", self.a0_s, self.a1, reference, since) if 0 <= self.tot_s <= WEEK_S else None


def record_offset(
    system: str, reference: GpsTime, sent_tow_s: float, a0_s: float, a1: float
) -> UtcOffset | None:
    """Of an STO record, whose times are on the system's own scale."""
    sent = reference.nearest(sent_tow_s) if abs(sent_tow_s) < 2 * WEEK_S else reference
    if system != "C":
        return UtcOffset(system, a0_s, a1, reference, sent)
    if reference.tow_s <= BEIDOU_BEHIND_GPS_S and 0 <= sent_tow_s < WEEK_S:
        # The start of the week, which some write in GPS time. The set was sent within that week.
        return beidou_utc_offset(a0_s, a1, GpsTime(reference.week, sent_tow_s).plus(BEIDOU_BEHIND_GPS_S))
    return UtcOffset(system, a0_s, a1, reference.plus(BEIDOU_BEHIND_GPS_S), sent.plus(BEIDOU_BEHIND_GPS_S))


def offset_lines(offsets: Iterable[UtcOffset]) -> Iterator[tuple[str, str]]:
    """Content and label of RINEX 3 header lines. Implausible sets are left out: they may not fit."""
    type_by_system = {system: name for name, system in SYSTEM_BY_TYPE.items()}
    for offset in offsets:
        if not offset.is_plausible:
            continue
        week, tot_s = offset.reference
        if offset.system == "C":
            week, tot_s = offset.reference.plus(-BEIDOU_BEHIND_GPS_S)
            week -= BEIDOU_FIRST_GPS_WEEK
        yield f"{SINCE_COMMENT} {offset.since.calendar():%Y %m %d %H %M %S}", "COMMENT"
        terms = f"{round(offset.a0_s, 30):17.10E}{round(offset.a1, 30):16.9E}"
        yield f"{type_by_system[offset.system]} {terms} {tot_s:6.0f} {week:4}", "TIME SYSTEM CORR"
