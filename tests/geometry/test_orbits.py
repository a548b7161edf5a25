import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.data import real
from tests.support.orbits import NOON, kepler
from triblue.geometry.orbit import EARTH_RATE_RAD_S, Orbits, plausible, position_m
from triblue.geometry.site import Site
from triblue_drivers.ephemeris import GlonassEphemeris, KeplerEphemeris
from triblue_drivers.files.recording import read_navigation
from triblue_drivers.gnsstime import WEEK_S, GpsTime
from triblue_drivers.signals import LIGHT_M_S

ESBC = Site((3582105.291, 532589.731, 5232754.805))
NO_HARMONICS = dict.fromkeys(("cuc_rad", "cus_rad", "crc_m", "crs_m", "cic_rad", "cis_rad"), 0.0)
NO_RATES = dict.fromkeys(("delta_n_rad_s", "omega_dot_rad_s", "i_dot_rad_s"), 0.0)


@pytest.fixture(scope="module")
def broadcast():
    series = defaultdict(list)
    for each in read_navigation([real("rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz")]):
        if isinstance(each, KeplerEphemeris | GlonassEphemeris) and each.healthy:
            series[each.sat, getattr(each, "message", "")].append(each)
    return [sorted(each, key=lambda ephemeris: ephemeris.toe) for each in series.values()]


def neighbours(broadcast, system, apart_s):
    for series in broadcast:
        for before, after in pairwise(series):
            if before.sat[0] == system and 0 < after.toe.since(before.toe) <= apart_s:
                yield before, after


@given(st.floats(0, 0.2), st.floats(-7200, 7200))
def test_the_orbit_obeys_gravity_and_the_relativistic_term_is_minus_2_r_v(eccentricity, age_s):
    orbits = Orbits([kepler(eccentricity=eccentricity, **NO_HARMONICS, **NO_RATES)])
    step_s = 4.0
    times_s = age_s + step_s * np.arange(-1, 2)
    (x, y, z), relativity_s = orbits.state(NOON.week, NOON.tow_s + times_s[:, None])
    turned = (x + 1j * y)[:, 0] * np.exp(1j * EARTH_RATE_RAD_S * times_s)
    before, now, after = np.array([turned.real, turned.imag, z[:, 0]]).T
    gravity = -3.986005e14 * now / np.linalg.norm(now) ** 3
    assert (before - 2 * now + after) / step_s**2 == pytest.approx(gravity, abs=2e-6)
    velocity = (after - before) / (2 * step_s)
    assert relativity_s[1, 0] == pytest.approx(-2 * now @ velocity / LIGHT_M_S**2, abs=1e-12)


def test_the_clock_is_a_polynomial_about_toc_also_across_the_week():
    toc = GpsTime(2399, WEEK_S - 100.0)
    orbits = Orbits([kepler(toc=toc, af0_s=1e-4, af1=1e-11, af2_per_s=1e-17)])
    assert orbits.clock_s(2400, np.array([900.0])) == pytest.approx([1e-4 + 1e-8 + 1e-11], abs=1e-16)


def test_the_orbit_has_no_seam_at_the_end_of_the_week():
    ephemeris = kepler(toe=GpsTime(2399, WEEK_S - 3600.0))
    last, first = GpsTime(2399, WEEK_S - 0.001), GpsTime(2400, 0.0)
    assert 2 < math.dist(position_m(ephemeris, last), position_m(ephemeris, first)) < 4.5


@pytest.mark.parametrize("system", "GECJ")
def test_consecutive_real_ephemerides_meet(broadcast, system):
    apart_m, apart_ns = [], []
    for before, after in neighbours(broadcast, system, 7200):
        between = before.toe.plus(after.toe.since(before.toe) / 2)
        apart_m.append(math.dist(position_m(before, between), position_m(after, between)))
        apart_ns.append(
            1e9 * np.ptp(Orbits([before, after]).clock_s(between.week, np.full(2, between.tow_s)))
        )
    assert len(apart_m) >= 10
    assert np.median(apart_m) < 0.7
    assert np.percentile(apart_m, 95) < 3
    assert np.median(apart_ns) < 2


def test_a_beidou_geostationary_satellite_stays_over_its_longitude(broadcast):
    (series,) = (each for each in broadcast if each[0].sat == "C05")
    assert len(series) > 20
    for ephemeris in series:
        below = Site(tuple(position_m(ephemeris, ephemeris.toe.plus(1800))))
        assert math.degrees(below.longitude_rad) == pytest.approx(58.75, abs=0.3)
        assert abs(math.degrees(below.latitude_rad)) < 2.5


@pytest.mark.parametrize(("later_s", "limit_deg"), [(1800, 0.002), (4 * 3600, 0.03)])
def test_glonass_directions_agree_with_later_state_vectors(broadcast, later_s, limit_deg):
    errors_deg = []
    for series in (each for each in broadcast if each[0].sat[0] == "R"):
        by_toe = {each.toe: each for each in series}
        for before in series:
            if after := by_toe.get(before.toe.plus(later_s)):
                miss_m = math.dist(position_m(before, after.toe), after.position_m)
                errors_deg.append(math.degrees(miss_m / math.dist(after.position_m, ESBC.position_m)))
    assert len(errors_deg) > 30
    assert max(errors_deg) < limit_deg


def test_a_missing_ephemeris_gives_nan_beside_the_others():
    positions_m, _ = Orbits([None, kepler()]).state(NOON.week, np.full(2, NOON.tow_s))
    assert np.isnan(positions_m[:, 0]).all()
    assert positions_m[:, 1] == pytest.approx(position_m(kepler(), NOON))


@pytest.mark.parametrize(
    "damage",
    [{"sqrt_a": 0.0}, {"eccentricity": 1.5}, {"m0_rad": math.nan}, {"af0_s": 7.0}, {"tgd_s": 1e-3}],
)
def test_damaged_numbers_are_no_orbit(damage):
    assert plausible(kepler())
    assert not plausible(kepler(**damage))


def test_a_glonass_record_of_zeros_is_no_orbit():
    zeros = dict.fromkeys(("position_m", "velocity_m_s", "acceleration_m_s2"), (0.0, 0.0, 0.0))
    record = GlonassEphemeris(
        sat="R01", channel=1, healthy=True, toe=NOON, clock_bias_s=0.0, clock_rate=0.0, **zeros
    )
    assert not plausible(record)
