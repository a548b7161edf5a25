"""Decodes a receiver's payloads for a link. Another station wrote them, so the values are checked too."""

import re

import msgspec

from triblue.payloads.measurements import Satellites, Signals
from triblue.payloads.status import Status
from triblue.payloads.tracks import Track
from triblue_drivers.gnsstime import WEEK_S
from triblue_drivers.signals import SATELLITE_NAMES, SYSTEMS

Payload = Signals | Satellites | Track | Status

DECODERS: dict[str, msgspec.json.Decoder[Payload]] = {
    "signals": msgspec.json.Decoder(Signals),
    "satellites": msgspec.json.Decoder(Satellites),
    "track": msgspec.json.Decoder(Track),
    "status": msgspec.json.Decoder(Status),
}
_SATS = frozenset(SATELLITE_NAMES.tolist())
_MOST_WEEKS, _MJDS = 10_000, range(44_244, 114_244)
_MOST_NS, _MOST_IODE = 1e12, 1 << 16


def decoded(kind: str, data: bytes) -> Payload:
    """Raises ValueError for what no receiver can have sent."""
    try:
        payload = DECODERS[kind].decode(data)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not _possible(payload):
        raise ValueError("it holds an impossible time, satellite or value")
    return payload


def _possible(payload: Payload) -> bool:
    if isinstance(payload, Status):
        return True
    if not all(row.sat in _SATS for row in payload.rows):
        return False
    if isinstance(payload, Track):
        return (
            payload.system in tuple(SYSTEMS)
            and payload.mjd in _MJDS
            and bool(re.fullmatch("[0-9]{6}", payload.sttime))
            and all(abs(row.refsys_ns or 0) + abs(row.mdio_ns or 0) < _MOST_NS for row in payload.rows)
            and all(abs(row.iode or 0) < _MOST_IODE for row in payload.rows)
        )
    if not (0 <= payload.gps_week < _MOST_WEEKS and 0 <= payload.gps_tow_s <= WEEK_S):
        return False
    if isinstance(payload, Signals):
        return all(abs(row.time_ns or 0) < _MOST_NS for row in payload.rows)
    return all(abs(row.iode or 0) < _MOST_IODE for row in payload.rows)
