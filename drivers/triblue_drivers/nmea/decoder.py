"""The position (GGA) and the date (RMC, ZDA) of an NMEA stream.

Parsing is slow beside the measurements, so a sentence goes to pynmeagps only when its content is wanted.
"""

from datetime import UTC, date, datetime
from typing import Any

from triblue_drivers.gnsstime import GPS_ORIGIN_UNIX_S, GpsTime, utc_to_gps
from triblue_drivers.navbits.plausible import is_plausible_time
from triblue_drivers.stream.protocol import WHILE_IT_RECURS_S, FixReporter, FrameDecoder, StreamContext
from triblue_drivers.stream.rows import OUTPUT_OVERRUN

# GGA qualities: single, differential, precise service, fixed and float RTK; a position entered by hand.
_MEASURED, _ENTERED = (b"1", b"2", b"3", b"4", b"5"), b"7"


def _parse(sentence: bytes) -> Any:
    import pynmeagps

    try:
        return pynmeagps.NMEAReader.parse(sentence + b"\r\n", validate=pynmeagps.VALMSGID)
    except (pynmeagps.NMEAParseError, pynmeagps.NMEAMessageError, pynmeagps.NMEATypeError) as error:
        raise ValueError("not an NMEA sentence") from error


class NmeaDecoder(FrameDecoder):
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._fixes = FixReporter(context)
        self._own_time: GpsTime | None = None
        self._lacks_fix = False

    def decode(self, frame: bytes) -> None:
        kind = frame[3:7]
        if frame[1:2] == b"P":  # proprietary, such as Garmin's PGRMC
            return
        if kind == b"GGA,":
            self._position(frame)
        elif kind == b"TXT," and b"txbuf alloc" in frame:  # u-blox
            self._context.notice(OUTPUT_OVERRUN, WHILE_IT_RECURS_S)
        elif kind == b"RMC,":
            self._lacks_fix = frame.split(b",")[2] != b"A"
        # Without a fix the date may be a factory default. A date from the user or a protocol comes first.
        if kind in (b"RMC,", b"ZDA,") and not self._lacks_fix and self._context.time is self._own_time:
            self._date(_parse(frame))

    def flush(self) -> None:
        """A sentence stands alone, so nothing waits."""

    def _position(self, frame: bytes) -> None:
        _, hhmmss, _, _, _, _, quality, *_ = frame.split(b",")
        self._lacks_fix = quality not in (*_MEASURED, _ENTERED)
        if self._lacks_fix:
            return
        time_s = int(hhmmss[:2]) * 3600 + int(hhmmss[2:4]) * 60 + int(hhmmss[4:6])
        if self._fixes.is_due(time_s):
            gga = _parse(frame)
            # An empty field comes back as text. Without the geoid's separation the height could be 100 m off.
            values: list[Any] = [getattr(gga, name, "") for name in ("lat", "lon", "alt", "sep")]
            if all(isinstance(value, float) for value in values):
                latitude_deg, longitude_deg, altitude_m, separation_m = values
                height_m = altitude_m + separation_m
                self._fixes.geodetic(time_s, latitude_deg, longitude_deg, height_m, fixed=quality == _ENTERED)

    def _date(self, sentence: Any) -> None:
        try:
            day = (
                sentence.date
                if sentence.msgID == "RMC"
                else date(sentence.year, sentence.month, sentence.day)
            )
            moment = datetime.combine(day, sentence.time, UTC)
        except (TypeError, AttributeError):  # empty or missing fields
            return
        if is_plausible_time(utc := GpsTime.normalised(0, moment.timestamp() - GPS_ORIGIN_UNIX_S)):
            time = utc_to_gps(self._context.weeks.near_the_data(utc))
            self._own_time = time
            self._context.time = time
