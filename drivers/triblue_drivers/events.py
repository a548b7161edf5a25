"""Everything that a decoder hands on."""

from collections.abc import Iterable
from typing import Literal
from urllib.parse import quote, unquote

from msgspec import Struct

from triblue_drivers.counter.reading import CounterReading
from triblue_drivers.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, UtcOffset
from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import GpsTime, LeapSecond

ClockDrive = Literal["steered", "external", "free"]
AntennaState = Literal["ok", "open", "short"]


class ReceiverInfo(Struct, frozen=True, kw_only=True):
    """What the stream has told about the receiver so far. None is "not told"."""

    protocol: str | None = None  # ubx, novatel, greis, sbf, rtcm3 or rinex
    model: str | None = None
    firmware: str | None = None
    serial_number: str | None = None
    clock: ClockDrive | None = None
    code_smoothing: bool | None = None
    marker_name: str | None = None
    antenna_type: str | None = None
    antenna_serial: str | None = None


class AntennaPosition(Struct, frozen=True):
    """Earth-fixed position of the antenna, with any antenna height added."""

    ecef_m: tuple[float, float, float]
    # True for a coordinate that someone entered (RINEX header, RTCM 1005, a fixed-position mode);
    # False for one fix of the receiver's own solution.
    fixed: bool


class Notice(Struct, frozen=True):
    """A sentence for the operator. A decoder gives each one once, or again after withdrawing it."""

    message: str


class NoticeWithdrawn(Struct, frozen=True):
    """The cause of the Notice with this message has gone."""

    message: str


class TimePulse(Struct, frozen=True):
    """Announces the receiver's next time pulse (UBX-TIM-TP)."""

    time: GpsTime  # on the GPS scale, whatever the time base
    # How much later the ideal pulse is than the real one: add it to the pulse's time. None if invalid.
    sawtooth_ns: float | None
    time_base: Literal["utc", "gnss"]
    system_time: str = "GPS"  # that the pulse follows, if its time base is "gnss"
    locked: bool = True  # false while the pulse runs on the receiver's own oscillator
    utc_system: str | None = None  # G, E or C: whose broadcast UTC it follows, if the receiver tells


class ClockSolution(Struct, frozen=True):
    """The receiver's own estimate of its clock minus GNSS time (UBX-NAV-CLOCK)."""

    time: GpsTime
    bias_ns: float
    drift_ns_s: float


class PulseDelays(Struct, frozen=True):
    """The delays by which the receiver is set to move its time pulse."""

    cable_ns: float
    user_ns: float

    @property
    def advance_ns(self) -> float:
        """u-blox defines both as delays outside the receiver, which an earlier pulse makes up for."""
        return self.cable_ns + self.user_ns


class RfPath(Struct, frozen=True, kw_only=True):
    """One radio path of the receiver. None is "not told"."""

    gain_db: float | None = None
    gain_percent: float | None = None  # of the automatic gain control's range
    noise: float | None = None  # in the receiver's own unit


class RfReport(Struct, frozen=True, kw_only=True):
    """What the receiver says of its antenna and of interference. None is "not told"."""

    jamming: bool | None = None
    spoofing: bool | None = None
    antenna: AntennaState | None = None
    paths: tuple[RfPath, ...] = ()


class RecordedSetup(Struct, frozen=True):
    """What was in force for the epochs that follow, as the daemon that recorded them has written it down."""

    text: str  # empty where a file says only that it is tied
    tied: bool = False  # a counter has put these epochs on the lab's clock already

    @classmethod
    def of_parts(cls, parts: Iterable[str], *, tied: bool = False) -> "RecordedSetup":
        return cls(unquote("".join(parts)), tied)

    def parts(self, width: int) -> list[str]:
        """The text in pieces of plain ASCII without blanks, for sentences and comment lines."""
        plain = quote(self.text, safe='"{}[]:,')
        return [plain[at : at + width] for at in range(0, len(plain), width)]


Event = (
    Epoch
    | KeplerEphemeris
    | GlonassEphemeris
    | Klobuchar
    | UtcOffset
    | LeapSecond
    | ReceiverInfo
    | AntennaPosition
    | Notice
    | NoticeWithdrawn
    | TimePulse
    | ClockSolution
    | PulseDelays
    | RfReport
    | CounterReading
    | RecordedSetup
)
