"""The site, the atmosphere and the group delays. tests/cggtts checks them against another program."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.orbits import kepler
from triblue.geometry.atmosphere import klobuchar_m, troposphere_m, zenith_troposphere_m
from triblue.geometry.code_correction import code_group_delay_m, group_delays_m
from triblue.geometry.site import Site
from triblue_drivers.earth import on_earth
from triblue_drivers.ephemeris import Klobuchar
from triblue_drivers.signals import LIGHT_M_S, make_key, satellite_id, signal_id

EQUATOR = Site((6_378_137.0, 0.0, 0.0))
ZENITH = np.array([math.pi / 2])


def delays_ns(ephemeris, e5b_bgd_s=None):
    by_band = enumerate(group_delays_m(ephemeris, e5b_bgd_s))
    return {band: delay_m / LIGHT_M_S * 1e9 for band, delay_m in by_band if not math.isnan(delay_m)}


@given(st.floats(-90, 90), st.floats(-179, 179), st.floats(-400, 6000))
def test_geodetic_coordinates_come_back(latitude_deg, longitude_deg, height_m):
    latitude, longitude, flattening = (
        math.radians(latitude_deg),
        math.radians(longitude_deg),
        1 / 298.257223563,
    )
    normal_m = 6_378_137 / math.hypot(math.cos(latitude), (1 - flattening) * math.sin(latitude))
    from_axis_m = (normal_m + height_m) * math.cos(latitude)
    z_m = (normal_m * (1 - flattening) ** 2 + height_m) * math.sin(latitude)
    site = Site((from_axis_m * math.cos(longitude), from_axis_m * math.sin(longitude), z_m))
    assert (site.latitude_rad, site.longitude_rad) == pytest.approx((latitude, longitude), abs=1e-9)
    assert site.height_m == pytest.approx(height_m, abs=1e-3)


def test_azimuth_runs_from_north_through_east():
    towards = np.array([[0, 0, 1], [1, 1, 0], [0, 0, -1], [-1, -1, 0]]).T * 1e6
    _, elevation, azimuth = EQUATOR.sight(towards + np.array(EQUATOR.position_m)[:, None])
    assert np.degrees(azimuth) == pytest.approx([0, 90, 180, 270])
    assert np.degrees(elevation) == pytest.approx([0, 45, 0, -45])


@pytest.mark.parametrize("position_m", [(0.0, 0.0, 0.0), (math.nan, 0.0, 6.36e6), (7e6, 0.0, 0.0)])
def test_what_is_no_antenna(position_m):
    assert on_earth(EQUATOR.position_m)
    assert not on_earth(position_m)


def test_the_zenith_delay_is_the_integral_of_the_models_refractivity():
    """Linear to 1 km, then exponential to 105 at 9 km; what lies above adds 732 mm."""
    at_1km = 324.8 - 7.32 * math.exp(0.005577 * 324.8)
    for height_km in (0.0, 0.4, 0.999, 1.001, 1.65, 5.0):
        km = np.linspace(height_km, 9, 20_001)
        refractivity = np.where(
            km < 1, 324.8 + (at_1km - 324.8) * km, at_1km * (105 / at_1km) ** ((km - 1) / 8)
        )
        expected_m = (np.trapezoid(refractivity, km) + 732) / 1000
        # Below 1 km the standard rounds the upper layers to 1430 mm.
        assert zenith_troposphere_m(1000 * height_km) == pytest.approx(expected_m, abs=0.004)


def test_the_troposphere_grows_towards_the_horizon_and_stays_finite():
    delays_m = troposphere_m(EQUATOR, np.radians([90.0, 30.0, 10.0, 0.0]))
    assert delays_m / delays_m[0] == pytest.approx([1, 1.991, 5.552, 31.82], rel=1e-3)


def test_the_broadcast_ionosphere_is_5_ns_at_night_and_peaks_at_two_in_the_afternoon():
    model = Klobuchar((2e-8, 0.0, 0.0, 0.0), (9e4, 0.0, 0.0, 0.0))
    hours = np.array([2.0, 11.0, 14.0, 17.0, 14.0 + 24])
    delays_ns = klobuchar_m(model, EQUATOR, ZENITH, np.zeros(1), hours * 3600) / LIGHT_M_S * 1e9
    flank_ns = 5 + 20 * math.cos(math.tau * 3 * 3600 / 9e4)
    assert delays_ns == pytest.approx([5, flank_ns, 25, flank_ns, 25], rel=1e-3)


@pytest.mark.parametrize("sat", ["G07", "J02"])
def test_tgd_cancels_in_the_combination_of_l1_and_l2_and_l5_has_none(sat):
    assert delays_ns(kepler(sat, tgd_s=-10e-9)) == pytest.approx({1: -10, 2: -10 * (77 / 60) ** 2, 5: 0})


def test_galileo_takes_the_group_delay_of_the_message_that_gave_the_clock():
    e5a, e5b = (154 / 115) ** 2, (154 / 118) ** 2
    fnav = delays_ns(kepler("E11", message="FNAV", tgd_s=4e-9), e5b_bgd_s=5e-9)
    inav = delays_ns(kepler("E11", message="INAV", tgd_s=4e-9, tgd2_s=5e-9), e5b_bgd_s=5e-9)
    assert (fnav[1], fnav[5]) == pytest.approx((4, 4 * e5a))
    assert (inav[1], inav[7]) == pytest.approx((5, 5 * e5b))
    assert [fnav[band] - fnav[1] for band in (5, 7)] == pytest.approx(
        [inav[band] - inav[1] for band in (5, 7)]
    )
    assert 7 not in delays_ns(kepler("E11", message="FNAV"))


@pytest.mark.parametrize("sat", ["C11", "C25"])
def test_beidou_clocks_refer_to_b3_and_tgd2_is_for_b2i_whatever_the_satellites_number(sat):
    by_band_m = np.array([group_delays_m(kepler(sat, tgd_s=4e-9, tgd2_s=1e-9), None)])
    key = make_key(satellite_id(sat), np.array([signal_id(name) for name in ("2I", "6I", "7I", "7D", "5P")]))
    found_ns = code_group_delay_m(by_band_m, np.zeros(5, int), key) / LIGHT_M_S * 1e9
    assert found_ns == pytest.approx([4, 0, 1, np.nan, np.nan], nan_ok=True)
