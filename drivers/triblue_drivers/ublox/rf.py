"""What a u-blox receiver says of its antenna, its gain, jamming and spoofing.

An empty payload is somebody's poll, and one of an unknown version or length is left out.
"""

import struct

from triblue_drivers.events import AntennaState, RfPath, RfReport
from triblue_drivers.stream.rf import RfReporter

_ANTENNA: dict[int, AntennaState] = {2: "ok", 3: "short", 4: "open"}
_FULL_GAIN = 8191
_NOISE_AND_GAIN = struct.Struct("<2H")
_BLOCKS_AT, _BLOCK_BYTES, _COMPACT_BLOCK_BYTES, _BLOCK_NOISE_AT = 4, 24, 20, 12
_HARDWARE_BYTES, _HARDWARE_NOISE_AT = (60, 68), 16
_STATUS_BYTES = 16


def decode_rf(payload: bytes, reporter: RfReporter) -> None:
    """MON-RF. Its two forms have the same version number, and the shorter has no jamming state."""
    if len(payload) <= _BLOCKS_AT or not payload[1]:
        return
    size = (len(payload) - _BLOCKS_AT) / payload[1]
    if size not in (_BLOCK_BYTES, _COMPACT_BLOCK_BYTES):
        return
    blocks = [payload[at : at + int(size)] for at in range(_BLOCKS_AT, len(payload), int(size))]
    is_full = size == _BLOCK_BYTES
    report = RfReport(
        jamming=_warns(max(block[1] & 3 for block in blocks)) if is_full else None,
        antenna=_ANTENNA.get(max(block[2 if is_full else 1] for block in blocks)),
        paths=tuple(_path(block, _BLOCK_NOISE_AT) for block in blocks),
    )
    reporter.add("MON-RF", report)


def decode_hardware(payload: bytes, reporter: RfReporter) -> None:
    """MON-HW, which older receivers have in place of MON-RF."""
    if len(payload) in _HARDWARE_BYTES:
        report = RfReport(
            jamming=_warns(payload[22] >> 2 & 3),
            antenna=_ANTENNA.get(payload[20]),
            paths=(_path(payload, _HARDWARE_NOISE_AT),),
        )
        reporter.add("MON-HW", report)


def decode_signal_security(payload: bytes, reporter: RfReporter) -> None:
    """SEC-SIG. The lowest bit of each group says whether that detector is on."""
    if len(payload) >= 12 and payload[0] == 1:
        jamming, spoofing = payload[4], payload[8]
    elif len(payload) >= 4 and payload[0] == 2:
        jamming, spoofing = payload[1], payload[1] >> 3
    else:
        return
    report = RfReport(
        jamming=_warns(jamming >> 1 & 3) if jamming & 1 else None,
        spoofing=_warns(spoofing >> 1 & 7) if spoofing & 1 else None,
    )
    reporter.add("SEC-SIG", report)


def decode_navigation_status(payload: bytes, reporter: RfReporter) -> None:
    """NAV-STATUS."""
    if len(payload) == _STATUS_BYTES:
        reporter.add("NAV-STATUS", RfReport(spoofing=_warns(payload[7] >> 3 & 3)))


def _warns(state: int) -> bool | None:
    """Every detector counts 0 for unknown and 1 for fine, and upwards for its warnings."""
    return state > 1 if state else None


def _path(block: bytes, at: int) -> RfPath:
    noise, gain = _NOISE_AND_GAIN.unpack_from(block, at)
    return RfPath(gain_percent=round(100 * gain / _FULL_GAIN, 1), noise=noise)
