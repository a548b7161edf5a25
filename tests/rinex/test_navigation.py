import math

import pytest

from tests.support.rinex_text import (
    GLONASS_VALUES,
    Read,
    gps_file,
    kepler_values,
    labelled,
    navigation_header,
    navigation_record,
)
from triblue_drivers.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar
from triblue_drivers.errors import InputError
from triblue_drivers.events import Notice
from triblue_drivers.files.recording import read_navigation
from triblue_drivers.gnsstime import GpsTime

FRIDAY = GpsTime(2312, 432_000.0)
ALPHA = "   .1118D-07   .7451D-08  -.5960D-07  -.5960d-07"
BETA = "  9.0110e+04  0.0000E+00 -1.9660e+05 -6.5540E+04"
KLOBUCHAR = Klobuchar((1.118e-8, 7.451e-9, -5.96e-8, -5.96e-8), (90110, 0, -196600, -65540))
GPS = KeplerEphemeris(
    sat="G07", message="LNAV", iode=57, healthy=True, toe=FRIDAY, toc=FRIDAY, af0_s=1e-4, af1=2e-12,
    af2_per_s=0, sqrt_a=5153.6, eccentricity=0.01, m0_rad=1.1, delta_n_rad_s=4e-9, omega0_rad=-2.2,
    omega_dot_rad_s=-8e-9, perigee_rad=0.7, i0_rad=0.96, i_dot_rad_s=1e-10, cuc_rad=-1e-6, cus_rad=8e-6,
    crc_m=210.5, crs_m=-20.5, cic_rad=1e-8, cis_rad=2e-8, tgd_s=-1.1e-8, accuracy_m=2,
)  # fmt: skip


def record(sat="G07", time="2024 05 03 00 00 00", **options):
    return navigation_record(f"{sat} {time}", kepler_values(**options))


def test_version_2(tmp_path):
    extra = labelled(f"  {ALPHA}", "ION ALPHA") + labelled(f"  {BETA}", "ION BETA")
    text = navigation_header("2.11", "N: GPS NAV DATA", extra)
    text += navigation_record(" 7 24  5  3  0  0  0.0", kepler_values(), indent=3)
    assert Read(tmp_path, text).events == [KLOBUCHAR, GPS]


def test_version_3(tmp_path):
    extra = labelled(f"GPSA {ALPHA}", "IONOSPHERIC CORR") + labelled(f"GPSB {BETA}", "IONOSPHERIC CORR")
    sbas = navigation_record("S23 2024 05 03 00 00 00", GLONASS_VALUES)
    assert Read(tmp_path, navigation_header(extra=extra) + sbas + record()).events == [KLOBUCHAR, GPS]


def test_version_4_passes_over_what_it_does_not_use(tmp_path):
    text = navigation_header("4.01")
    text += "> STO R01 FDMA\n    2024 05 03 00 00 00 GLUT\n     4.320000000000E+05\n"
    text += "> EPH G07 CNAV\n" + navigation_record("G07 2024 05 03 00 00 00", [1.0] * 33)
    text += "> ION G07 LNAV\n"
    text += navigation_record("    2024 05 03 00 00 00", [*KLOBUCHAR.alpha, *KLOBUCHAR.beta])
    text += "> EPH G07 LNAV\n" + record()
    assert Read(tmp_path, text).events == [KLOBUCHAR, GPS]


@pytest.mark.parametrize(
    ("head", "opening", "indent"),
    [
        (navigation_header("2.11", "G: GLONASS NAV DATA"), " 5 24  5  3  0 15  0.0", 3),
        (navigation_header(), "R05 2024 05 03 00 15 00", 4),
    ],
    ids=["2.11", "3.04"],
)
def test_glonass_is_in_metres_and_gps_time(tmp_path, head, opening, indent):
    (read,) = Read(tmp_path, head + navigation_record(opening, GLONASS_VALUES, indent)).of(GlonassEphemeris)
    assert (read.sat, read.channel, read.healthy, read.toe) == ("R05", -4, True, FRIDAY.plus(918))
    assert read.position_m == pytest.approx((10_900_500, -2_885_700, 22_883_500))
    assert read.velocity_m_s == pytest.approx((1400, 2800, -300))
    assert (read.clock_bias_s, read.clock_rate) == (6e-5, 1e-12)


def test_what_differs_between_systems(tmp_path):
    text = navigation_header() + record("E01", sources=517) + record("E01", sources=258, health=48)
    text += record("C20") + record("J02", health=1) + record("G02", "2024 05 04 23 59 44", toe_s=0, health=1)
    inav, fnav, beidou, qzss, gps = Read(tmp_path, text).events
    assert (inav.message, inav.tgd2_s, inav.healthy) == ("INAV", -1.2e-8, True)
    assert (fnav.message, fnav.tgd2_s, fnav.healthy) == ("FNAV", None, False)
    assert (beidou.message, beidou.toe, beidou.toc) == ("D1D2", FRIDAY.plus(14), FRIDAY.plus(14))
    assert qzss.healthy
    assert (gps.toe, gps.healthy) == (GpsTime(2313, 0), False)


def test_a_damaged_record_is_skipped_with_its_line(tmp_path):
    read = Read(tmp_path, navigation_header() + record("G01").replace("5.1536", "5.136") + record())
    assert read.of(KeplerEphemeris) == [GPS]
    assert "line 3" in read.notices


def test_files_joined_by_cat(tmp_path):
    assert Read(tmp_path, (navigation_header() + record()) * 2).events == [GPS, GPS]


def test_no_cut_gives_a_wrong_ephemeris(tmp_path):
    whole, last = navigation_header() + record(), record()
    needed = last.rindex("\n", 0, -1) + 1
    for kept in range(1, needed, 3):
        read = Read(tmp_path, whole + last[:kept])
        assert read.of(KeplerEphemeris) == [GPS]
        assert "begins on line 11" in read.recording.cut


def test_nav_option_refuses_what_holds_no_ephemeris(tmp_path):
    with pytest.raises(InputError, match="observation file"):
        read_navigation([Read(tmp_path, gps_file()).path])
    with pytest.raises(InputError, match="no ephemeris"):
        read_navigation([Read(tmp_path, navigation_header()).path])


def in_semicircles(sat, i0_rad=0.96):
    values = kepler_values()
    values[15] = i0_rad
    for place in 5, 6, 13, 15, 17, 18, 19:
        values[place] /= math.pi
    return navigation_record(f"{sat} 2024 05 03 00 00 00", values)


def test_angles_left_in_semicircles_are_converted_also_before_a_record_shows_it(tmp_path):
    text = in_semicircles("C01", 0.09) + record() + in_semicircles("C20") + in_semicircles("C02", 0.09)
    read = Read(tmp_path, navigation_header() + text)
    by_sat = {each.sat: each for each in read.of(KeplerEphemeris)}
    assert by_sat.pop("G07") == GPS
    assert {sat: round(each.i0_rad, 9) for sat, each in by_sat.items()} == {
        "C01": 0.09,
        "C20": 0.96,
        "C02": 0.09,
    }
    for name in "m0_rad", "delta_n_rad_s", "omega0_rad", "omega_dot_rad_s", "perigee_rad", "i_dot_rad_s":
        assert [getattr(each, name) for each in by_sat.values()] == pytest.approx(
            [getattr(GPS, name)] * 3, rel=1e-9, abs=0
        )
    (notice,) = read.of(Notice)
    assert "BeiDou angles are in semicircles" in notice.message


@pytest.mark.parametrize("rest", ["", record("C20"), record("C20")[:200]], ids=["alone", "inclined", "cut"])
def test_a_geostationary_record_in_radians_stays_as_it_is(tmp_path, rest):
    values = kepler_values()
    values[15] = 0.09
    text = navigation_header() + navigation_record("C01 2024 05 03 00 00 00", values) + rest
    first = Read(tmp_path, text).of(KeplerEphemeris)[0]
    assert (first.sat, first.i0_rad, first.m0_rad) == ("C01", 0.09, 1.1)


def test_a_last_record_of_nonsense_is_named_as_such_and_is_no_cut(tmp_path):
    text = navigation_header() + record() + navigation_record("R05 2024 05 03 00 15 00", [1.0] * 15)
    (notice,) = Read(tmp_path, text).of(Notice)
    assert "describes no possible orbit" in notice.message
