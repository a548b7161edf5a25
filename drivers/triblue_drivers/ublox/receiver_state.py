"""What a u-blox receiver says of itself: its position (NAV-PVT or the ECEF messages) and its identity."""

import struct

from triblue_drivers.stream.protocol import FixReporter, StreamContext

_PVT = struct.Struct("<I16xBB2xiii4xII30xB")
_POSECEF = struct.Struct("<IiiiI")
_HPPOSECEF = struct.Struct("<4xIiiibbbBI")
_FIX_3D, _FIX_WITH_DEAD_RECKONING, _TIME_ONLY = 3, 4, 5
# A receiver without a fix still sends ECEF positions; only their accuracy gives them away.
_WORST_ACCURACY_M = 50
_SOFTWARE_BYTES, _HARDWARE_BYTES, _EXTENSION_BYTES = 30, 10, 30


class Positions:
    """NAV-PVT knows the kind of fix, so once it has come the ECEF messages are not used."""

    def __init__(self, context: StreamContext) -> None:
        self._fixes = FixReporter(context)
        self._has_pvt = False

    def pvt(self, payload: bytes) -> None:
        tow_ms, fix, flags, longitude, latitude, height_mm, *accuracy_mm, invalid = _PVT.unpack_from(payload)
        self._has_pvt = True
        if not self._fixes.is_due(tow_ms / 1000) or not flags & 1 or invalid & 1:
            return
        held = fix == _TIME_ONLY
        if held or (
            fix in (_FIX_3D, _FIX_WITH_DEAD_RECKONING) and max(accuracy_mm) < _WORST_ACCURACY_M * 1000
        ):
            self._fixes.geodetic(
                tow_ms / 1000, latitude * 1e-7, longitude * 1e-7, height_mm / 1000, fixed=held
            )

    def ecef(self, payload: bytes) -> None:
        tow_ms, x_cm, y_cm, z_cm, accuracy_cm = _POSECEF.unpack_from(payload)
        self._report(tow_ms, x_cm / 100, y_cm / 100, z_cm / 100, accuracy_cm / 100)

    def precise_ecef(self, payload: bytes) -> None:
        tow_ms, *parts, invalid, accuracy = _HPPOSECEF.unpack_from(payload)
        if not invalid & 1:
            x_m, y_m, z_m = (parts[axis] / 100 + parts[axis + 3] / 1e4 for axis in range(3))
            self._report(tow_ms, x_m, y_m, z_m, accuracy / 1e4)

    def _report(self, tow_ms: int, x_m: float, y_m: float, z_m: float, accuracy_m: float) -> None:
        if not self._has_pvt and accuracy_m < _WORST_ACCURACY_M and self._fixes.is_due(tow_ms / 1000):
            self._fixes.ecef(tow_ms / 1000, x_m, y_m, z_m, fixed=False)


def _text(field: bytes) -> str:
    return "".join(filter(str.isprintable, field.partition(b"\0")[0].decode("ascii", "ignore"))).strip()


def decode_version(payload: bytes, context: StreamContext) -> None:
    """MON-VER. Without a payload it is somebody's poll."""
    first = _SOFTWARE_BYTES + _HARDWARE_BYTES
    if len(payload) < first:
        return
    starts = range(first, len(payload), _EXTENSION_BYTES)
    told = dict(_text(payload[at : at + _EXTENSION_BYTES]).partition("=")[::2] for at in starts)
    firmware = told.get("FWVER") or _text(payload[:_SOFTWARE_BYTES])
    context.describe(protocol="ubx", model=told.get("MOD") or None, firmware=firmware or None)
