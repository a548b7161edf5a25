"""Broadcast navigation data in SI units, with angles in radians and every time on the GPS scale."""

from typing import Literal

from msgspec import Struct

from triblue_drivers.gnsstime import GpsTime


class KeplerEphemeris(Struct, frozen=True, kw_only=True):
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


class GlonassEphemeris(Struct, frozen=True, kw_only=True):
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

    def __hash__(self) -> int:
        return hash((self.alpha, self.beta))


Ephemeris = KeplerEphemeris | GlonassEphemeris
