"""Precise solutions of simulated receivers: midnight, mishaps, set-ups, a counter, and a long link."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from tests.support.made_products import write_antennas, write_day
from tests.support.programs import triblue
from triblue import clock, compare
from triblue.config.settings import CounterSettings, DelaySettings, ReceiverSettings
from triblue.config.setup import Setup
from triblue.geometry.site import Site
from triblue.simulator import ClockStep, Crystal, Scenario, SimulatedReceiver, Slip, truth
from triblue.studies.precise import model, session
from triblue.studies.precise.normal_chain import NormalChain
from triblue.studies.precise.solution import precise_solution
from triblue_drivers.counter import sentence
from triblue_drivers.counter.reading import CounterReading
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import DAY_S, GpsTime
from triblue_drivers.stream import setup_sentence

MIDNIGHT = GpsTime(2401, 0.0)  # which ends a week too
LAB = Scenario(
    signals=("G1C", "G1W", "G2W", "E1X", "E5X"),
    start=MIDNIGHT.plus(-3600),
    rate_hz=1 / 30,
    clock_drift_ns_s=1e-4,
    navigation_every_s=1e9,
    code_noise_m=0.05,
    multipath_m=0.02,
)
FAR = replace(
    LAB, position_m=(-1288398.6, -4721696.9, 4078625.3), seed=2, clock_offset_ns=20, clock_drift_ns_s=0
)


@pytest.fixture(scope="module", autouse=True)
def simple_world():
    """The simulator has no wind-up or gravitational delay, and no tide in its codes. Stations test those."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(truth, "tide_range_m", lambda _m, _s, elevation_deg, _deg: np.zeros_like(elevation_deg))
        patch.setattr(session, "solid_tide_m", lambda _, time_s: np.zeros((len(time_s), 3)))
        patch.setattr(model, "_wind_up_cyc", lambda _sent, _site, down: np.zeros(down.shape[:2]))
        patch.setattr(model, "_SCHWARZSCHILD_RADIUS_M", 0.0)
        yield


def write_products(folder, **second_day):
    write_day(folder, MIDNIGHT.plus(-DAY_S), hours=(22, 24))
    write_day(folder, MIDNIGHT, **{"hours": (0, 2)} | second_day)
    write_antennas(folder)
    return folder


@pytest.fixture(scope="module")
def products(tmp_path_factory):
    return write_products(tmp_path_factory.mktemp("products"))


def lab(scenario=LAB, **changes):
    delays = DelaySettings(internal_ns=dict.fromkeys(scenario.signals, 0.0))
    return ReceiverSettings(**{"clock": "external", "delays": delays} | changes)


def recorded(path, scenario, setups=None, epochs=range(240)):
    """As a daemon's archive. `setups` has the settings from some epochs on."""
    receiver, setups = SimulatedReceiver(scenario), setups or {0: lab(scenario)}
    with path.open("wb") as file:
        for index in epochs:
            if index in setups:
                file.write(setup_sentence.encode(Setup.of(setups[index]).recorded()))
            if scenario.crystal:
                reading_ps = round(receiver.counter_reading_ns(index) * 1000)
                file.write(sentence.encode(CounterReading(scenario.start.plus(index), reading_ps)))
            file.write(receiver.epoch_bytes(index))
    return path


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("plain") / "a.jps", LAB)


def solved(path, products, system=None, **given):
    return precise_solution(path, ReceiverSettings(**given), [products], system)


def errors_ns(solution, scenario=LAB):
    elapsed_s = solution.time_s - scenario.start.total_s()
    return solution.time_ns - scenario.clock_offset_ns - scenario.clock_drift_ns_s * elapsed_s


def assert_true_clock(solution, scenario=LAB):
    missed_ns = errors_ns(solution, scenario)
    assert np.abs(missed_ns).max() < 0.1
    assert np.abs(np.diff(missed_ns)[np.diff(solution.run) == 0]).max() < 0.025


@pytest.mark.parametrize("system", ["G", "E"])
def test_midnight_makes_no_step(plain, products, system):
    solution = solved(plain, products, system)
    assert_true_clock(solution)
    assert (len(solution.time_s), solution.run[-1], solution.system) == (240, 0, system)
    assert math.dist(solution.position_m, LAB.position_m) < solution.measured.sigma_m < 0.2
    assert (np.abs(errors_ns(solution)) < solution.sigma_ns).all() and solution.sigma_ns.max() < 1
    assert (solution.verdict.lab_clock, solution.reference, solution.notes) == (
        1,
        "LABX in the SIM products",
        [],
    )


@pytest.mark.parametrize("galileo_ns", [0.25, 2.0, -2.0])
def test_the_other_system_s_new_datum_makes_no_step(tmp_path, plain, galileo_ns):
    solution = solved(plain, write_products(tmp_path, galileo_ns=galileo_ns))
    assert_true_clock(solution)
    assert not solution.run.any()


def test_minutes_of_a_missing_day_are_refused_by_name(tmp_path):
    write_day(tmp_path, MIDNIGHT.plus(-DAY_S), hours=(22, 24))
    write_antennas(tmp_path)
    with pytest.raises(InputError, match="no orbits for 2026-01-11: fetch SIM0OPSFIN_2026011"):
        solved(recorded(tmp_path / "a", LAB, epochs=range(125, 130)), tmp_path)


def test_the_chosen_system_sets_the_level(tmp_path, products):
    path = recorded(tmp_path / "a", replace(LAB, signal_bias_ns={"E1X": 80.0, "E5X": 80.0}))
    assert_true_clock(solved(path, products))
    assert errors_ns(solved(path, products, "E")).mean() == pytest.approx(80, abs=0.1)


@pytest.mark.parametrize(
    "mishaps",
    [
        {
            "slips": (
                Slip(900, {"1C": 1, "1W": 1, "2W": 1}, flagged=False),
                Slip(4500, {"2W": 1}, flagged=False),
            )
        },
        {"clock_steps": (ClockStep(900), ClockStep(2400, -1e-3, "code"), ClockStep(4500, 1e-3, "phase"))},
    ],
)
def test_slips_and_millisecond_steps_leave_the_clock_alone(tmp_path, products, mishaps):
    solution = solved(recorded(tmp_path / "a", replace(LAB, **mishaps)), products)
    assert_true_clock(solution)
    assert not solution.run.any()


def test_a_gap_begins_a_run(tmp_path, products):
    solution = solved(recorded(tmp_path / "a", LAB, epochs=[*range(100), *range(140, 240)]), products)
    assert_true_clock(solution)
    assert np.bincount(solution.run).tolist() == [100, 100]


def test_each_set_up_holds_for_its_own_time(tmp_path, products):
    first = lab(position=LAB.position_m)
    later = lab(position=LAB.position_m, delays=DelaySettings(internal_ns={"G1W": 3.0}, cable_ns=10.0))
    solution = solved(recorded(tmp_path / "a", LAB, {0: first, 100: later}), products)
    assert np.bincount(solution.run).tolist() == np.bincount(solution.setup).tolist() == [100, 140]
    assert errors_ns(solution)[:100] == pytest.approx(0, abs=0.1)
    assert errors_ns(solution)[100:] == pytest.approx(-10 - 3 * 2.5457, abs=0.1)
    assert solution.verdict.caveats == "no calibrated delay for G2W"
    assert solution.position_m == solution.given_m == LAB.position_m


def test_a_wrong_position_stays_in_use_and_is_told(plain, products):
    given_m = Site(LAB.position_m).moved(np.array([0.0, 0.0, 5.0]))
    solution = solved(plain, products, position=given_m)
    assert solution.position_m == given_m and 5 < errors_ns(solution).mean() < 16.7
    assert solution.verdict.caveats == "the position is 5 m from where the measurements put it"


@pytest.mark.parametrize(("up_m", "lab_clock"), [(0.0, 1), (1.5, 0)])
def test_a_stated_sigma_does_not_cover_a_position_that_the_solution_contradicts(
    plain, products, up_m, lab_clock
):
    given_m = Site(LAB.position_m).moved(np.array([0.0, 0.0, up_m]))
    result = clock(plain, precise=products, position=given_m, position_sigma=0.01)
    assert result.budget.terms[1].sigma_ns == pytest.approx(2.33 * (up_m or 0.01), rel=0.05)
    assert result.lab_clock == lab_clock


def test_the_frequency_does_not_rest_on_a_stated_position_sigma(plain, products):
    result = clock(plain, precise=products, position=LAB.position_m, position_sigma=1.0)
    assert abs(result.frequency_offset - 1e-13) < 2 * result.frequency_sigma < 6e-14


def test_each_day_is_judged_by_its_own_set_up(tmp_path, products):
    """The antenna is moved before midnight, and the delays are calibrated then."""
    moved = replace(LAB, position_m=Site(LAB.position_m).moved(np.array([10.0, 0.0, 0.0])))
    recorded(tmp_path / "1.jps", LAB, {0: lab(position=LAB.position_m, delays=DelaySettings())}, range(120))
    recorded(tmp_path / "2.jps", moved, {120: lab(position=moved.position_m)}, range(120, 240))
    days = clock(tmp_path, precise=products).days
    assert [day.lab_clock for day in days] == [0, 1]
    assert max(day.budget.terms[1].sigma_ns for day in days) < 1


def test_a_step_of_the_codes_alone_is_not_spread_over_the_span(tmp_path, products):
    path = recorded(tmp_path / "a", replace(LAB, clock_steps=(ClockStep(2400, 20e-9, "code"),)))
    assert errors_ns(solved(path, products)) == pytest.approx(20.0 * (np.arange(240) >= 80), abs=0.2)


def test_a_pulled_system_puts_the_solution_in_doubt(tmp_path, products):
    """GPS is 100 ns late in the second hour, and Galileo is not."""
    before = replace(LAB, start=MIDNIGHT.plus(-7200))
    recorded(tmp_path / "1.jps", before, epochs=range(120))
    late = replace(before, signal_bias_ns=dict.fromkeys(("G1C", "G1W", "G2W"), 100.0))
    recorded(tmp_path / "2.jps", late, {120: lab()}, range(120, 240))
    solution = solved(tmp_path, products)
    assert "the system's time is in doubt" in solution.verdict.caveats
    assert "the codes move against the solution" in solution.notes[-1]


@pytest.mark.parametrize(("east_m", "epoch"), [(0.5, 240), (20.0, 400)])
def test_an_antenna_that_moves_gives_no_lab_clock(tmp_path, products, east_m, epoch):
    before = replace(LAB, start=MIDNIGHT.plus(-7200))
    moved = replace(before, position_m=Site(LAB.position_m).moved(np.array([east_m, 0.0, 0.0])))
    recorded(tmp_path / "1.jps", before, epochs=range(epoch))
    recorded(tmp_path / "2.jps", moved, epochs=range(epoch, 480))
    solution = solved(tmp_path, products)
    assert "the antenna has moved" in solution.verdict.caveats
    assert "the antenna has moved" in solution.survey_notes[-1]


def test_a_counter_ties_a_crystal_to_the_lab_s_clock(tmp_path, products):
    crystal = replace(
        LAB, protocol="ubx", signals=("G1C", "G2L"), rate_hz=1, crystal=Crystal(), start=MIDNIGHT.plus(-200)
    )
    settings = lab(
        crystal, position=LAB.position_m, counter=CounterSettings(source="/dev/counter", delay_ns=7)
    )
    solution = solved(recorded(tmp_path / "a", crystal, {0: settings}, range(420)), products)
    assert np.rint(np.diff(solution.time_s)).tolist() == [30] * 13
    assert errors_ns(solution, crystal).mean() == pytest.approx(-7, abs=0.3)
    assert errors_ns(solution, crystal).std() < 0.4  # UBX gives its clock in whole ns, which makes 0.29
    assert "biases of 1C/2L against the products' 1W/2W" in solution.verdict.caveats


@pytest.mark.parametrize(
    ("change", "name"), [({"reference": "LABY"}, "LABX, then LABY"), ({"reference_ns": 4.0}, "LABX")]
)
def test_another_reference_begins_a_run_but_cancels_in_a_link(tmp_path, plain, change, name):
    solution = solved(plain, write_products(tmp_path, **change))
    assert solution.reference == f"{name} in the SIM products"
    assert np.bincount(solution.run).tolist() == [120, 120] and not solution.phase_run.any()
    assert errors_ns(solution)[120:] == pytest.approx(-change.get("reference_ns", 0), abs=0.1)
    assert "reference steps or changes" in solution.notes[0]


@pytest.mark.parametrize("ending", ["05M_ORB.SP3", "30S_CLK.CLK"])
def test_a_missing_day_is_refused_by_name(tmp_path, plain, ending):
    name = f"SIM0OPSFIN_20260110000_01D_{ending}"
    (write_products(tmp_path) / name).unlink()
    with pytest.raises(InputError, match=f"for 2026-01-11: fetch {name}"):
        solved(plain, tmp_path)


def test_the_antenna_file_must_fit(tmp_path, plain):
    sat = SimulatedReceiver(LAB).highest_sat(0)
    write_antennas(write_products(tmp_path), "IGS14", without=[sat])
    solution = solved(plain, tmp_path)
    assert (
        solution.verdict.caveats == "the antenna file is IGS14, but the products' clocks hold for igs20.atx"
    )
    assert solution.notes == [f"left out because the antenna file lacks them: {sat}"]


def test_one_band_is_refused(tmp_path, products):
    with pytest.raises(InputError, match="no code and phase of GPS or Galileo on two bands"):
        solved(recorded(tmp_path / "a", replace(LAB, signals=("G1C",)), epochs=range(5)), products)


def test_a_long_link(tmp_path, plain, products):
    far = recorded(tmp_path / "b", FAR, epochs=[*range(150), *range(180, 240)])
    link = compare(plain, far, precise=products)
    (result,) = link.results
    time_s, time_ns = link.series("precise")
    assert time_ns == pytest.approx(30 + 1e-4 * (time_s - LAB.start.unix_s()), abs=0.15)
    assert (result.name, result.n, result.lab_clock, link.method) == ("precise", 210, 1, "precise")
    assert result.frequency_offset == pytest.approx(1e-13, abs=1e-14)
    assert abs(result.frequency_offset - 1e-13) < 2 * result.frequency_sigma < 1e-13
    assert result.stability[0].tau_s == 30 and result.stability[0].tdev_ns < 0.01
    assert link.budget.sigma_ns is None and "calibration of A" in link.budget.unknown
    assert (
        abs(np.mean(time_ns - 1e-4 * (time_s - LAB.start.unix_s())) - 30) < link.budget.known_sigma_ns < 1.5
    )
    assert link.best_series()[0].tolist() == time_s.tolist()
    with pytest.raises(InputError, match="goes with none of"):
        compare(plain, far, precise=products, sat="G01")


def test_the_command_writes_a_link_in_every_form(tmp_path, plain, products):
    files = [each for path in products.iterdir() for each in ("--precise", path)]
    csv, page = tmp_path / "link.csv", tmp_path / "link.html"
    done = triblue(
        "compare", plain, plain, *files, "--cable-delay", "B:5", "--json", "--csv", csv, "--report", page
    )
    assert json.loads(done.stdout)["results"][0]["mean_ns"] == pytest.approx(5, abs=0.001)
    assert csv.read_text().count(",all,,5.000") == 240 and "precise solution" in page.read_text()


def test_the_chain_gives_what_one_least_squares_gives():
    random, blocks = np.random.default_rng(1), [[0, 1, 2], [2, 0, 3, 4], [0, 5], [6, 5, 0]]
    chain, normal, right = NormalChain(), np.zeros((7, 7)), np.zeros(7)
    for names in blocks:
        design, measured = random.normal(size=(9, len(names))), random.normal(size=9)
        chain.add(names, design.T @ design, design.T @ measured)
        normal[np.ix_(names, names)] += design.T @ design
        right[names] += design.T @ measured
    for names, (values, covariance) in zip(blocks[::-1], chain.backwards(), strict=True):
        np.testing.assert_allclose(values, np.linalg.solve(normal, right)[names])
        np.testing.assert_allclose(covariance, np.linalg.inv(normal)[np.ix_(names, names)])
