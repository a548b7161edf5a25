"""Invented ephemerides."""

from msgspec.structs import replace

from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.gnsstime import GpsTime

NOON = GpsTime(2400, 43_200.0)
HOUR_S = 3600


def kepler(sat="G07", hours=0.0, **changes):
    """An orbit whose toe lies `hours` after NOON."""
    toe = NOON.plus(hours * HOUR_S)
    usual = KeplerEphemeris(
        sat=sat, message={"E": "INAV", "C": "D1D2"}.get(sat[0], "LNAV"), iode=1, healthy=True,
        toe=toe, toc=toe, af0_s=1e-4, af1=2e-12, af2_per_s=0.0, tgd_s=-5e-9,
        sqrt_a=5153.6, eccentricity=0.01, m0_rad=0.5, delta_n_rad_s=4e-9, omega0_rad=2.0,
        omega_dot_rad_s=-8e-9, perigee_rad=0.7, i0_rad=0.96, i_dot_rad_s=1e-10,
        cuc_rad=1e-6, cus_rad=8e-6, crc_m=200.0, crs_m=20.0, cic_rad=1e-7, cis_rad=-1e-7,
    )  # fmt: skip
    return replace(usual, **changes)
