"""Live times and CGGTTS tracks follow the same rules: for the pair, the correction and the offsets."""

from collections import defaultdict
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from tests.support.data import real
from tests.support.recordings import Results
from tests.support.simulated_events import Simulated, column
from tests.support.simulated_tracks import START
from triblue.cggtts.schedule import TRACK_S
from triblue.config.settings import DelaySettings, ReceiverSettings
from triblue.estimators.arcs.layout import Layout
from triblue.estimators.blue.combination import CodeErrors, blue_weights, pair_weights
from triblue.estimators.blue.offsets import NamedOffsets, OffsetRules
from triblue.estimators.blue.plan import CodePlan
from triblue.estimators.blue.reference_pairs import Pair
from triblue.geometry.sky import blind_view
from triblue.pipeline.recorded_tracks import recorded_tracks
from triblue.timing.satellite_time import SatelliteTimer
from triblue_drivers.ephemeris import Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.files.recording import Recording, read_navigation
from triblue_drivers.gnsstime import GpsTime

EXACT = {"code_noise_m": 0, "multipath_m": 0, "phase_noise_m": 0}
NIGHT = Klobuchar((0.0, 0.0, 0.0, 0.0), (72_000.0, 0.0, 0.0, 0.0))
ESBC_M = (3582105.291, 532589.731, 5232754.805)


def only(epoch, kept):
    return Epoch(epoch.time, *(getattr(epoch, name)[kept] for name in Epoch.__slots__[1:]))


def of_system(epoch, system):
    return np.strings.startswith(epoch.sat, system)


@pytest.fixture(scope="module")
def esbc():
    """The navigation data and the first 50 minutes."""
    stem = "rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D"
    navigation = read_navigation([real(f"{stem}_MN.rnx.gz")])
    events = Recording(real(f"{stem}_30S_MO.crx.gz"), navigation=navigation)
    epochs = list(islice((each for each in events if isinstance(each, Epoch)), 100))
    until_s = epochs[-1].time.total_s() + 3 * 3600
    return [each for each in navigation if not hasattr(each, "toe") or each.toe.total_s() < until_s], epochs


@pytest.mark.parametrize(
    ("system", "signals"),
    [
        ("G", "1C 5Q"),
        ("G", "1C 2L"),
        ("G", "1C 1W 2L"),
        ("G", "1C 1W 5Q"),
        ("G", "1C 1W 2L 2W 5Q"),
        ("G", "2L 5Q"),
        ("E", "1C 7Q"),
        ("E", "1C 5Q 6C 7Q 8Q"),
        ("C", "2I 6I 7I"),
        ("C", "2I 7I"),
    ],
)
def test_live_and_track_times_agree_for_every_signal_set(esbc, system, signals):
    navigation, epochs = esbc
    epochs = [only(each, of_system(each, system) & np.isin(each.signal, signals.split())) for each in epochs]
    delays = DelaySettings({system + name: 20.0 + 3 * at for at, name in enumerate(signals.split())}, 150.0)
    results = Results([*navigation, *epochs], ReceiverSettings(position=ESBC_M, delays=delays))
    live = defaultdict(list)
    for payload in results["satellites"]:
        for row in payload.rows:
            live[row.sat].append((payload.gps_tow_s, row))
    compared = 0
    for track in results["track"]:
        hours, minutes = int(track.sttime[:2]), int(track.sttime[2:4])
        start_s = GpsTime.from_unix((track.mjd - 40_587) * 86_400 + hours * 3600 + minutes * 60).tow_s
        iode = {row.sat: row.iode for row in track.rows}
        for each in track.blue:
            during = [
                (tow_s - start_s, row) for tow_s, row in live[each.sat] if 0 <= tow_s - start_s < TRACK_S
            ]
            tags_s, rows = zip(*during, strict=True)
            if each.time_pair_ns is None or (
                system != "C" and {row.iode for row in rows} != {iode[each.sat]}
            ):
                continue
            middle_ns = np.polyfit(np.array(tags_s) - TRACK_S / 2, column(rows, "time_pair_ns"), 1)[1]
            assert each.time_pair_ns == pytest.approx(middle_ns, abs=0.2)
            compared += 1
    assert compared >= 2


def test_e5a_with_e5b_alone_gives_no_time():
    simulated = Simulated(20, protocol="novatel", signals=("E1C", "E5Q", "E7Q"), **EXACT)
    sat = str(simulated.epochs[0].sat[0])
    simulated.remove("1C", sat, 10)
    rows = Results(simulated.events, simulated.settings()).rows("satellites", sat)
    assert rows[9].time_ns == pytest.approx(50, abs=0.05)
    assert (np.isnan(rows[10].time_ns), rows[10].reason) == (True, "only one band")


def test_a_band_that_cannot_be_corrected_gives_the_ionosphere_and_leaves_the_time_to_the_other(esbc):
    navigation, epochs = esbc
    found = {}
    for signals in ("1C",), ("1C", "6C"):
        kept = [only(each, of_system(each, "E") & np.isin(each.signal, signals)) for each in epochs[:3]]
        found[signals] = Results([*navigation, *kept], ReceiverSettings(position=ESBC_M))["satellites"][
            -1
        ].rows
    alone, both = found.values()
    assert np.isfinite(column(alone, "time_ns")).sum() > 4
    assert column(both, "time_ns") == pytest.approx(column(alone, "time_ns"), nan_ok=True)
    assert np.isfinite(column(both, "iono_ns")).sum() > 4


def test_one_satellite_with_2w_does_not_change_l3p():
    simulated = Simulated(100, start=START, rate_hz=1 / 30, protocol="novatel", signals=("G1C", "G2S", "G2W"))
    for at, epoch in enumerate(simulated.epochs):
        simulated.epochs[at] = only(
            epoch, (epoch.signal != "2W") | ((epoch.sat == simulated.sat) & (at > 30))
        )
    made = list(recorded_tracks(simulated.events, simulated.settings()))
    assert len(made) == 3
    for header, track in made:
        assert header.comments.startswith("L3P from C1C and C2S")
        assert sum(row.signal == "L3P" for row in track.rows) == sum(
            row.signal == "L1C" for row in track.rows
        )
    assert [row.sat for row in made[-1][1].rows if row.signal == "L2P"] == [simulated.sat]


def test_two_epochs_on_one_band_around_an_outage_leave_the_pair_and_its_offsets():
    simulated = Simulated(160, rate_hz=1 / 30, satellite_bias_ns=6, **EXACT)
    simulated.remove("2W 2X 5X", None, 18, 142)
    simulated.remove("1W 2W", None, 142)
    events = [NIGHT, *simulated.ephemerides, *simulated.epochs[:20], *simulated.epochs[140:]]
    clocks = Results(events, simulated.settings(), only="clock")["clock/G"]
    assert {clock.pair for clock in clocks} == {"1W/2W"}
    assert clocks[-1].time_ns == pytest.approx(50, abs=0.1)


def test_two_codes_get_the_weights_that_the_solver_gives():
    simulated = Simulated(1, signals=("G1C", "G2W"))
    simulated.remove("2W", simulated.sat)
    layout, random = Layout.of(simulated.epochs[0], None), np.random.default_rng(1)
    rows = len(layout.key)
    plan = CodePlan(layout, {"G": Pair("1C", "2W")}, np.zeros(rows, bool), "iono1")
    signal_type = (simulated.epochs[0].signal == "2W").astype(int)
    errors = CodeErrors(
        random.uniform(0.1, 1, rows), random.uniform(0, 2, rows), signal_type, np.array([[1, 0.3], [0.3, 1]])
    )
    assert plan.only_pairs
    short, general = pair_weights(layout, plan, errors), blue_weights(layout, plan, errors, equal=False)
    assert np.array(short[:2]) == pytest.approx(np.array(general[:2]))
    assert short.variance_m2[plan.tied] == pytest.approx(general.variance_m2[plan.tied])


@pytest.mark.parametrize(("change_ns", "samples"), [(33.0, 1), (4.0, 12)])
def test_an_offset_follows_a_change_of_delays(change_ns, samples):
    offsets = NamedOffsets(OffsetRules(memory=100, drift_memory=8, max_drift=2, max_miss=10))
    for at in range(200):
        offsets.learn({"L5C": 20 + 0.5 * (-1) ** at})
    assert offsets.get("L5C") == pytest.approx(20, abs=0.02)
    for _ in range(samples):
        offsets.learn({"L5C": 20 + change_ns})
    assert offsets.get("L5C") == pytest.approx(20 + change_ns)


def test_a_sky_without_any_range_gives_what_the_full_computation_gives():
    simulated = Simulated(1)
    simulated.remove("2W 2X 5X", simulated.sat)
    epoch = simulated.epochs[0]
    layout = Layout.of(epoch, None)
    rows, satellites = len(layout.key), len(layout.satellites)
    errors = CodeErrors(np.ones(rows), None, np.arange(rows), np.eye(rows))
    longest_m = np.fmax.reduceat(epoch.pseudorange_m, layout.first_row)
    blind = blind_view(satellites, "no ephemeris")
    short, full = (
        SatelliteTimer(ReceiverSettings()).update(
            layout, epoch.pseudorange_m, longest_m, np.zeros(rows), errors, view, 1.0, 1e9
        )
        for view in (blind, replace(blind, reasons=[None] * satellites))
    )
    assert np.isfinite(short.results_m).sum() == satellites - 1
    np.testing.assert_array_equal(short.results_m, full.results_m)
    np.testing.assert_array_equal(short.by_code_m, full.by_code_m)
