"""What a Septentrio receiver says of itself: identity, position, and how its clock is driven."""

import math
import struct

from triblue_drivers.earth import above_marker
from triblue_drivers.events import ClockDrive
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.stream.protocol import WHILE_IT_RECURS_S, FixReporter, StreamContext
from triblue_drivers.stream.rows import OUTPUT_OVERRUN

_SETUP = struct.Struct("<16x60s80x20s20s20s20s20s3f")
_PRODUCT_NAME = slice(328, 368)
_STATUS = struct.Struct("<20x2I")
_PVT = struct.Struct("<14x2B3d33xB")
_SMOOTHED, _STEERED = 0x02, 0x08
_EXTERNAL_FREQUENCY, _CONGESTION = 0x04, 0x40
_ENTERED, _STILL_SURVEYING, _TWO_DIMENSIONAL = 3, 0x40, 0x80
# WGS 84, that of the base station, and unknown. A regional datum can be a metre or two away.
_GLOBAL_DATUMS = (0, 19, 255)
_EARTH_RADIUS_M = 6.371e6


def _text(field: bytes) -> str | None:
    return "".join(filter(str.isprintable, field.partition(b"\0")[0].decode("latin-1"))).strip() or None


def _entered_text(field: bytes) -> str | None:
    """The receiver says "Unknown" where nobody has entered anything."""
    text = _text(field)
    return None if text == "Unknown" else text


class ReceiverState:
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._fixes = FixReporter(context)
        # From the marker, whose position the receiver gives, to the antenna.
        self._up_east_north_m: list[float] | None = None
        self._measurement_flags: int | None = None
        self._external: bool | None = None

    def setup(self, block: bytes, _: GpsTime | None) -> None:
        marker, serial_number, engine, firmware, antenna_serial, antenna_type, *offset_m = _SETUP.unpack_from(
            block
        )
        self._up_east_north_m = offset_m if math.hypot(*offset_m) < 1000 else None
        self._context.describe(
            protocol="sbf",
            model=_text(block[_PRODUCT_NAME]) or _text(engine),
            firmware=_text(firmware),
            serial_number=_text(serial_number),
            marker_name=_entered_text(marker),
            antenna_type=_entered_text(antenna_type),
            antenna_serial=_entered_text(antenna_serial),
        )

    def status(self, block: bytes, _: GpsTime | None) -> None:
        state, errors = _STATUS.unpack_from(block)
        if errors & _CONGESTION:
            self._context.notice(OUTPUT_OVERRUN, WHILE_IT_RECURS_S)
        if (external := bool(state & _EXTERNAL_FREQUENCY)) != self._external:
            self._external = external
            self._describe_clock()

    def measurement_flags(self, flags: int) -> None:
        if flags != self._measurement_flags:
            self._measurement_flags = flags
            self._describe_clock()

    def cartesian(self, block: bytes, time: GpsTime | None) -> None:
        if time and (fix := self._fix(block, time)):
            marker_m, offset_m, fixed = fix
            self._fixes.ecef(time.tow_s, *above_marker(marker_m, offset_m), fixed=fixed)

    def geodetic(self, block: bytes, time: GpsTime | None) -> None:
        if time and (fix := self._fix(block, time)):
            (latitude, longitude, height_m), (up_m, east_m, north_m), fixed = fix
            latitude_deg = math.degrees(latitude + north_m / _EARTH_RADIUS_M)
            longitude_deg = math.degrees(longitude + east_m / (_EARTH_RADIUS_M * math.cos(latitude)))
            self._fixes.geodetic(time.tow_s, latitude_deg, longitude_deg, height_m + up_m, fixed=fixed)

    def _fix(self, block: bytes, time: GpsTime) -> tuple[list[float], list[float], bool] | None:
        """The marker, the antenna's offset, and whether both were entered."""
        mode, error, *marker, datum = _PVT.unpack_from(block)
        usable = mode & 15 and not error and not mode & _TWO_DIMENSIONAL and datum in _GLOBAL_DATUMS
        if not usable or not self._fixes.is_due(time.tow_s):
            return None
        entered = mode & (15 | _STILL_SURVEYING) == _ENTERED and self._up_east_north_m is not None
        return marker, self._up_east_north_m or [0.0, 0.0, 0.0], entered

    def _describe_clock(self) -> None:
        if (flags := self._measurement_flags) is None:
            return
        clock: ClockDrive | None = None
        if flags & _STEERED:
            clock = "steered"
        elif self._external is not None:
            clock = "external" if self._external else "free"
        self._context.describe(protocol="sbf", clock=clock, code_smoothing=bool(flags & _SMOOTHED))
