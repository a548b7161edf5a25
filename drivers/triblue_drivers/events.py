"""Everything that a decoder hands on."""

from typing import Literal

from msgspec import Struct

from triblue_drivers.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar
from triblue_drivers.epoch import Epoch

ClockDrive = Literal["steered", "external", "free"]


class ReceiverInfo(Struct, frozen=True, kw_only=True):
    """What the stream has told about the receiver so far. None is "not told"."""

    protocol: str | None = None  # ubx, novatel, greis, sbf, rtcm3 or rinex
    model: str | None = None
    firmware: str | None = None
    serial_number: str | None = None
    clock: ClockDrive | None = None
    code_smoothing: bool | None = None


class AntennaPosition(Struct, frozen=True):
    """Earth-fixed position of the antenna, with any antenna height added."""

    ecef_m: tuple[float, float, float]
    # True for a coordinate that someone entered (RINEX header, RTCM 1005, a fixed-position mode);
    # False for one fix of the receiver's own solution.
    fixed: bool


class Notice(Struct, frozen=True):
    """A sentence for the operator. A decoder gives each one once."""

    message: str


Event = Epoch | KeplerEphemeris | GlonassEphemeris | Klobuchar | ReceiverInfo | AntennaPosition | Notice
