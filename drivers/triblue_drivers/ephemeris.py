"""Broadcast navigation data in SI units, with angles in radians and every time on the GPS scale."""

from typing import Literal, TypedDict

from msgspec import Struct

from triblue_drivers.gnsstime import GpsTime


class KeplerEphemeris(Struct, frozen=True, kw_only=True, cache_hash=True):
    """Orbit and clock of a GPS, Galileo, BeiDou, QZSS or NavIC satellite.

    BeiDou's `toe` and `toc` are converted too, so they lie 14 s after the broadcast values.
    """

    sat: str
    message: Literal["LNAV", "INAV", "FNAV", "D1D2"]
    iode: int  # IODE, IODnav or AODE
    healthy: bool
    toe: GpsTime
    toc: GpsTime
    af0_s: float
    af1: float
    af2_per_s: float
    sqrt_a: float  # square root of metres
    eccentricity: float
    m0_rad: float
    delta_n_rad_s: float
    omega0_rad: float
    omega_dot_rad_s: float
    perigee_rad: float
    i0_rad: float
    i_dot_rad_s: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float
    tgd_s: float  # TGD; Galileo BGD(E1, E5a); BeiDou TGD1
    tgd2_s: float | None = None  # Galileo BGD(E1, E5b), I/NAV only; BeiDou TGD2
    accuracy_m: float | None = None  # URA or SISA, as RINEX writes them; None if the source does not tell
    # Not healthy, but no signal is flagged. NovAtel's RTCM says this of every F/NAV message, and of no I/NAV.
    lacks_only_accuracy: bool = False


class GlonassEphemeris(Struct, frozen=True, kw_only=True, cache_hash=True):
    """State vector in PZ-90 at `toe`."""

    sat: str
    channel: int
    healthy: bool
    toe: GpsTime
    position_m: tuple[float, float, float]
    velocity_m_s: tuple[float, float, float]
    acceleration_m_s2: tuple[float, float, float]
    clock_bias_s: float  # -TauN, as in RINEX
    clock_rate: float  # GammaN


class Klobuchar(Struct, frozen=True, eq=False):
    """The GPS broadcast ionosphere model, in the units of the broadcast (seconds and semicircles).

    Two models are equal if their coefficients are, whatever their dates.
    """

    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]
    # From when a navigation file's model is in force. None for one that has just been broadcast.
    since: GpsTime | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Klobuchar) and (self.alpha, self.beta) == (other.alpha, other.beta)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((self.alpha, self.beta))


# No system may be further than 1 µs from UTC. In January 2016, GPS broadcast 13.7 µs by mistake.
_MAX_UTC_OFFSET_S, _MAX_UTC_RATE = 1e-6, 1e-12


class UtcOffset(Struct, frozen=True):
    """A system's time less the UTC that it broadcasts, beyond the leap seconds."""

    system: str  # G, E or C
    a0_s: float  # at the reference time
    a1: float
    reference: GpsTime
    since: GpsTime  # when it was received, or the start of the file whose header has it

    @property
    def is_plausible(self) -> bool:
        return abs(self.a0_s) <= _MAX_UTC_OFFSET_S and abs(self.a1) <= _MAX_UTC_RATE

    def at_s(self, time_s: float) -> float:
        """`time_s` is GPS seconds since 1980."""
        return self.a0_s + self.a1 * (time_s - self.reference.total_s())


Ephemeris = KeplerEphemeris | GlonassEphemeris
Broadcast = Ephemeris | Klobuchar | UtcOffset


# What Galileo's SISA index is when the satellite does not vouch for its data, and what RINEX writes then.
_NO_SISA_INDEX, _NO_SISA_M = 255, -1.0
# The upper bound of URA index 14. Index 15 means "no accuracy prediction".
_WORST_URA_M = 6144.0
# A QZSS satellite sends either L1 C/A or L1 C/B, and marks the other as unhealthy.
_QZSS_SIGNAL_NOT_SENT = 0b01_0001


class Health(TypedDict):
    """Fields of a KeplerEphemeris."""

    healthy: bool
    accuracy_m: float | None
    lacks_only_accuracy: bool


def judge_health(sat: str, health: int, accuracy_m: float | None) -> Health:
    """The rule for every source: healthy means that no health flag is set and an accuracy is predicted."""
    faults = health & ~_QZSS_SIGNAL_NOT_SENT if sat[0] == "J" else health
    # Some RINEX writers put Galileo's index in place of the metres.
    worst_m = _NO_SISA_INDEX - 1 if sat[0] == "E" else _WORST_URA_M
    predicted = accuracy_m is None or 0 <= accuracy_m <= worst_m
    return Health(
        healthy=not faults and predicted, accuracy_m=accuracy_m, lacks_only_accuracy=not (faults or predicted)
    )


def accuracy_of(sat: str, index: int) -> float:
    """Metres for a URA index (IS-GPS-200, 20.3.3.3.1.3) or a SISA index (Galileo OS SIS ICD, 5.1.12)."""
    if sat[0] != "E":
        return round(2 ** (1 + index / 2), 1) if index <= 6 else 2.0 ** (min(index, 15) - 2)
    if index < 50:
        return index / 100
    if index > 125:  # spare, or no prediction
        return _NO_SISA_M
    segment = min((index - 50) // 25, 2)
    start_cm, step_cm = ((50, 2), (100, 4), (200, 16))[segment]
    return (start_cm + (index - 50 - 25 * segment) * step_cm) / 100
