"""Which ephemeris is used, and when none is."""

import math
from itertools import permutations

import msgspec
import numpy as np
import pytest

from tests.support.orbits import HOUR_S, NOON, kepler
from triblue.geometry.sky import Sky, StoredSky
from triblue_drivers.ephemeris import Klobuchar
from triblue_drivers.signals import LIGHT_M_S, satellite_id

ANTENNA_M = (3_967_000.0, 1_022_500.0, 4_872_650.0)


def sky_of(*broadcasts):
    sky = Sky()
    for each in broadcasts:
        sky.add(each)
    return sky


def look(sky, sat="G07", hours=0.0, code_m=22e6):
    return sky.look(NOON.plus(hours * HOUR_S), np.array([satellite_id(sat)]), np.array([code_m]), ANTENNA_M)


def test_without_an_ephemeris_there_is_a_reason_and_no_number():
    view = look(sky_of(kepler("G08")))
    assert view.reasons == ["no ephemeris"]
    assert np.isnan([view.modelled_m, view.elevation_deg]).all()


@pytest.mark.parametrize(("sat", "valid_h"), [("G07", 2), ("E11", 4), ("C25", 2), ("J02", 1)])
def test_a_stale_ephemeris_gives_a_direction_but_no_range(sat, valid_h):
    sky = sky_of(kepler(sat))
    assert np.isfinite(look(sky, sat, valid_h - 0.1).modelled_m).all()
    stale = look(sky, sat, valid_h + 0.1)
    assert (stale.reasons, stale.iode.tolist()) == (["the ephemeris is stale"], [-1])
    assert np.isnan(stale.modelled_m).all()
    assert np.isfinite(stale.elevation_deg).all()
    assert np.isnan(look(sky, sat, 25).elevation_deg).all()


def test_an_ephemeris_of_another_week_is_not_used():
    assert look(sky_of(kepler(hours=168))).reasons == ["the ephemeris is stale"]


def test_an_unhealthy_satellite_does_not_fall_back_on_its_last_healthy_ephemeris():
    sky = sky_of(kepler(hours=0), kepler(hours=2, healthy=False), kepler(hours=4))
    assert look(sky, hours=-0.5).reasons == [None]
    assert look(sky, hours=0.5).reasons == ["the satellite is flagged unhealthy"]
    assert np.isnan(look(sky, hours=0.5).modelled_m).all()
    assert look(sky, hours=2.5).reasons == [None]


def test_a_health_flag_that_changes_under_one_toe_acts_at_once():
    sky = sky_of(kepler(hours=1))
    assert look(sky).reasons == [None]
    sky.add(kepler(hours=1, healthy=False))
    assert look(sky).reasons == ["the satellite is flagged unhealthy"]


def test_gps_takes_the_next_toe_and_galileo_the_last_in_any_order_of_arrival():
    for sat, expected in ("G07", 2), ("E11", 1):
        for order in permutations(kepler(sat, hours=at / 2, iode=at + 1) for at in range(3)):
            assert look(sky_of(*order), sat, hours=0.25).iode.tolist() == [expected]


def test_mixed_galileo_messages_give_clock_and_group_delay_from_one():
    fnav = kepler("E11", message="FNAV", af0_s=100e-9, tgd_s=4e-9)
    inav = kepler("E11", message="INAV", af0_s=103e-9, tgd_s=4e-9, tgd2_s=7e-9)
    newer_inav = msgspec.structs.replace(inav, toe=NOON.plus(600), iode=2)
    only_fnav, only_inav = (look(sky_of(each), "E11", 0.25) for each in (fnav, inav))
    mixed = look(sky_of(newer_inav, fnav, inav), "E11", 0.25)
    assert (mixed.modelled_m, mixed.group_delay_m[0, 1]) == (only_fnav.modelled_m, 4e-9 * LIGHT_M_S)
    for band in (1, 5):
        whole_m = [view.modelled_m[0] + view.group_delay_m[0, band] for view in (only_fnav, only_inav)]
        assert whole_m[0] == pytest.approx(whole_m[1], abs=1e-3)


def test_galileo_moves_to_inav_when_fnav_has_stopped():
    sky = sky_of(kepler("E11", message="FNAV", iode=1), kepler("E11", hours=2, iode=2, tgd2_s=7e-9))
    view = look(sky, "E11", hours=2.1)
    assert (view.iode[0], view.group_delay_m[0, 1]) == (2, 7e-9 * LIGHT_M_S)


def test_either_galileo_message_can_flag_the_satellite():
    sky = sky_of(kepler("E11", message="FNAV"), kepler("E11", healthy=False))
    assert look(sky, "E11", 0.1).reasons == ["the satellite is flagged unhealthy"]


def test_a_message_without_an_accuracy_gives_way_to_a_sound_one_that_is_no_older():
    fnav = kepler("E11", hours=0.5, message="FNAV", healthy=False, lacks_only_accuracy=True)
    older, same = (kepler("E11", hours=hours, iode=2, tgd2_s=7e-9) for hours in (0, 0.5))
    assert look(sky_of(fnav, same), "E11", 0.6).iode.tolist() == [2]
    for sky in sky_of(fnav), sky_of(fnav, older):
        assert look(sky, "E11", 0.6).reasons == ["the satellite predicts no accuracy"]


def test_a_satellite_without_a_code_has_a_direction():
    view = look(sky_of(kepler()), code_m=math.nan)
    assert view.reasons == ["no pseudorange"]
    assert view.elevation_deg == pytest.approx(look(sky_of(kepler())).elevation_deg, abs=1e-3)


def test_damaged_broadcasts_do_not_displace_good_ones():
    model = Klobuchar((1e-8, 0.0, 0.0, 0.0), (9e4, 0.0, 0.0, 0.0))
    sky = sky_of(kepler(), model, kepler(sqrt_a=0.0, iode=9), Klobuchar((math.nan,) * 4, (0.0,) * 4))
    assert (look(sky).iode[0], sky.klobuchar) == (1, model)


def test_a_restart_finds_the_present_ephemeris_and_that_of_the_running_track():
    sky = sky_of(*(kepler(hours=2 * at, iode=at) for at in range(12)))
    before = look(sky, hours=2.1)
    stored = msgspec.json.decode(msgspec.json.encode(sky.snapshot()), type=StoredSky)
    assert [each.iode for each in stored.kepler] == [1, 2]
    assert look(Sky(stored), hours=2.1).modelled_m == before.modelled_m


def test_past_ephemerides_are_forgotten():
    sky = Sky()
    for at in range(30):
        sky.add(kepler(hours=2 * at + 2))
        assert look(sky, hours=2 * at).reasons == [None]
    assert look(sky, hours=10).reasons == ["the ephemeris is stale"]


def test_an_older_navigation_file_that_comes_late_is_kept_whole():
    sky = sky_of(kepler(hours=25))
    look(sky, hours=24)
    for at in range(12):
        sky.add(kepler(hours=2 * at, iode=at))
    assert [look(sky, hours=2 * at - 1).iode[0] for at in range(12)] == list(range(12))
