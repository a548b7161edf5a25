"""What an RTCM stream says of its station: position, antenna, receiver, time and clock."""

import struct
from collections.abc import Iterable
from functools import lru_cache

from triblue_drivers.events import ClockDrive
from triblue_drivers.gnsstime import DAY_S, GPS_ORIGIN_MJD, GpsTime, utc_to_gps
from triblue_drivers.navbits.fields import Field, read_fields, spare

_POSITION = (
    spare(33), Field("virtual", 1), Field("x", 38, 1e-4, "complement"), spare(2),
    Field("y", 38, 1e-4, "complement"), spare(2), Field("z", 38, 1e-4, "complement"),
)  # fmt: skip
# The day, and then 17 bits for the second, 5 for a count of messages, and 8 for the leap seconds.
_TIME = struct.Struct(">3xHI")
# By message number: its texts, as fields of ReceiverInfo.
IDENTITY_FIELDS = {
    1007: ("antenna_type",),
    1008: ("antenna_type", "antenna_serial"),
    1033: ("antenna_type", "antenna_serial", "model", "firmware", "serial_number"),
}
_NO_LEAP_SECONDS = 255
_APPLIED = _LOCKED = 1
_NOT_APPLIED, _INTERNAL, _NOT_LOCKED = 0, 0, 2


def station_id(payload: bytes) -> int:
    return (payload[1] & 0xF) << 8 | payload[2]


def position_m(payload: bytes) -> tuple[tuple[float, float, float], bool]:
    """The antenna's reference point, and whether the station is virtual. 1006's height is already in it."""
    fields = read_fields(int.from_bytes(payload), 8 * len(payload), *_POSITION)
    return (fields["x"], fields["y"], fields["z"]), bool(fields["virtual"])


def time_of_sending(payload: bytes) -> tuple[GpsTime, int | None]:
    """With GPS - UTC, if that is given."""
    mjd, rest = _TIME.unpack_from(payload)
    second, leap_s = rest >> 15, rest >> 2 & 0xFF
    days = (mjd - GPS_ORIGIN_MJD) % 2**16  # the field overflows in 2038
    utc = GpsTime.normalised(0, days * DAY_S + second)
    return utc_to_gps(utc), None if leap_s in (0, _NO_LEAP_SECONDS) else leap_s


@lru_cache(maxsize=16)  # some stations send theirs every second
def identity(number: int, payload: bytes) -> dict[str, str | None]:
    """Fields of ReceiverInfo."""
    texts, at = {}, 3
    for name in IDENTITY_FIELDS[number]:
        end = at + 1 + payload[at]
        if end > len(payload):
            raise ValueError("the message ends inside a text")
        texts[name] = "".join(filter(str.isprintable, payload[at + 1 : end].decode("latin-1"))).strip()
        at = end + (name == "antenna_type")  # a byte for the antenna's set-up
    # Of the messages that tell the antenna, one may be blank while another is not.
    return {name: text or None for name, text in texts.items() if text or not name.startswith("antenna")}


def clock_drive(receiver_flags: int) -> ClockDrive | None:
    steering, reference = receiver_flags >> 6, receiver_flags >> 4 & 3
    if steering == _APPLIED:
        return "steered"
    if reference == _LOCKED:
        return "external"
    return "free" if steering == _NOT_APPLIED and reference in (_INTERNAL, _NOT_LOCKED) else None


def is_smoothed(receiver_flags: Iterable[int]) -> bool:
    return any(flags & 7 for flags in receiver_flags)
