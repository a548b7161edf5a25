"""The solid tide, and the Sun and Moon behind it."""

from datetime import date

import numpy as np
import pytest

from triblue.geometry.site import Site
from triblue.geometry.sun_moon import moon_m, sun_m
from triblue.geometry.tide import solid_tide_m, tide_range_m
from triblue_drivers.gnsstime import GpsTime

BOULDER_M = (-1287758.7, -4720197.6, 4077985.6)


def gps_s(day, hours):
    return GpsTime.from_date(day, 18).total_s() + 3600 * np.asarray(hours, float)


# East, north and up at 3 h and 15 h UTC, by the full IERS model.
@pytest.mark.parametrize(
    ("position_m", "day", "expected_m"),
    [
        (BOULDER_M, date(2023, 1, 1), [[0.0125, -0.0353, 0.1361], [0.0017, -0.0425, -0.0449]]),
        (
            (-4683129.2, 2595900.9, -3453958.6),
            date(2011, 10, 10),
            [[-0.0452, 0.0345, 0.0805], [-0.0392, 0.0446, 0.0545]],
        ),
        (
            (1194269.6, 253849.8, 6239195.5),
            date(2024, 5, 6),
            [[0.0179, 0.007, -0.1639], [-0.0365, -0.0114, -0.1424]],
        ),
    ],
)
def test_it_is_within_4_mm_of_the_full_model(position_m, day, expected_m):
    local_m = solid_tide_m(position_m, gps_s(day, [3, 15])) @ Site(position_m).axes.T
    assert local_m == pytest.approx(np.array(expected_m), abs=0.004)


def test_a_raised_antenna_is_nearer_to_the_zenith_alike_for_one_time_and_for_many():
    times_s = gps_s(date(2023, 1, 1), [3, 3.04])
    elevation_deg, azimuth_deg = np.array([[90.0, 0.0]] * 2), np.array([[0.0, 0.0]] * 2)
    many_m = tide_range_m(BOULDER_M, times_s, elevation_deg, azimuth_deg)
    assert many_m[0] == pytest.approx([-0.1361, 0.0353], abs=0.004)
    one_m = tide_range_m(BOULDER_M, float(times_s[1]), elevation_deg[1], azimuth_deg[1])
    assert one_m == pytest.approx(many_m[1], abs=2e-4)


def test_the_moon_covers_the_sun_over_mexico_in_april_2024():
    time_s, mexico = float(gps_s(date(2024, 4, 8), 18.29)), Site((-1409500.0, -5595500.0, 2708500.0))
    sun, moon = (np.degrees(mexico.sight(body_m(time_s))[1:]) for body_m in (sun_m, moon_m))
    assert sun[0] == pytest.approx(69.8, abs=0.2)
    assert moon == pytest.approx(sun, abs=0.2)
