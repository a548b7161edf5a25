import math

import pytest

import triblue
from tests.support.analysis import analysed, by_signal
from tests.support.data import real
from triblue_drivers.files.recording import Recording
from triblue_drivers.signals import NS_PER_M

# By gnssmultipath 2.2.0 above 10 degrees, in metres.
PEER = {
    "G2L": (0.270, "2L/1C"),
    "G2W": (0.280, "2W/1C"),
    "G5Q": (0.227, "5Q/1C"),
    "E1C": (0.180, "1C/7Q"),
    "E5Q": (0.273, "5Q/1C"),
    "E7Q": (0.219, "7Q/1C"),
    "R1C": (0.636, "1C/2C"),
    "C2I": (0.428, "2I/6I"),
}
# With its default limit the peer misses two slips of G26 and gives 0.231. This is with `ionLimit=1 / 60`.
PEER_G1C_M = 0.215


@pytest.fixture(scope="module")
def esbc():
    return list(Recording(real("rinex/esbc-2020-177")))


@pytest.fixture(scope="module")
def day(esbc):
    return analysed(esbc, mask_deg=10)


@pytest.mark.parametrize("name", PEER)
def test_esbc_agrees_with_gnssmultipath(day, name):
    (rms_m, pair), ours = PEER[name], by_signal(day)[name]
    assert ours.phase_pair[:2] == pair[:2]
    assert ours.total_rms_ns == pytest.approx(rms_m * NS_PER_M, rel=0.03)


def test_esbc_l1_agrees_once_the_peer_sees_the_slips_of_g26(esbc, day):
    assert by_signal(day)["G1C"].total_rms_ns == pytest.approx(PEER_G1C_M * NS_PER_M, rel=0.03)
    # The two jumps of 1 m.
    assert by_signal(analysed(esbc, "G26", mask_deg=0))["G2W"].slips == 2


def test_esbc_is_complete_and_shows_what_is_known_of_its_receiver(day):
    assert (day.epochs, day.gaps, day.interval_s, day.separated) == (2880, 0, 30, False)
    assert by_signal(day)["G1C"].completeness > 0.999
    gps = day.correlation[0]
    assert gps.signals == ["1C", "1W", "2L", "2W", "5Q"]
    assert gps.total[0][1] == pytest.approx(0.98, abs=0.01)
    five = next(each for each in day.blue if each.model == "iono1")
    assert (five.signals, five.reference) == (gps.signals, "1W/2W")
    assert 0.15 < five.gain < five.theory_gain


def test_a_satellites_passes_add_up_to_its_day(esbc, day):
    whole = next(each for each in day.satellites if (each.sat, each.signal) == ("G26", "1C"))
    first, second = (analysed(esbc, "G26", number).signals[0] for number in (1, 2))
    assert first.n + second.n == whole.n > first.n
    squares = sum(each.n * each.total_rms_ns**2 for each in (first, second))
    assert math.sqrt(squares / whole.n) == pytest.approx(whole.total_rms_ns)


def test_a_capture_gives_what_its_reference_rinex_gives():
    raw, rinex = (
        by_signal(analysed(Recording(real(f"raw/greis/alpha_14h.{ending}")), mask_deg=0))
        for ending in ("jps", "obs.gz")
    )
    for name in "G1C", "G1W", "G2W", "G2X", "G5X":
        assert raw[name].total_rms_ns == pytest.approx(rinex[name].total_rms_ns, rel=0.01)


def test_a_capture_with_no_position_is_masked_by_its_own_code_solution():
    events = list(Recording(real("raw/ubx/f9p_75s_nav.ubx")))
    assert 6.3e6 < math.hypot(*analysed(events).position_m) < 6.4e6
    assert by_signal(analysed(events, mask_deg=40))["R1C"].n < by_signal(analysed(events))["R1C"].n


def test_b1i_with_b1c_is_one_band_and_gives_no_ionosphere_free_time():
    analysis = analysed(Recording(real("raw/ubx/f9t_5min.ubx")))
    models = {system: {each.model for each in analysis.blue if each.system == system} for system in "GC"}
    assert models == {"G": {"none", "iono1"}, "C": {"none"}}


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_satellites_without_their_first_code_bring_no_warning_of_numpys():
    assert triblue.analyze(real("rinex/rosalia-2025-001/canopy")).epochs == 1440
