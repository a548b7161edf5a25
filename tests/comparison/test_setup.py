"""`compare`, `calibrate` and `survey` on recordings that hold their set-up, and each result's verdict."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from tests.support.made_tracks import made_lines, write_lines
from tests.support.programs import triblue
from triblue import compare
from triblue.config.loading import receiver_from_table
from triblue.config.settings import CounterSettings, DelaySettings, ReceiverSettings
from triblue.config.setup import Setup
from triblue.payloads.measurements import Clock
from triblue.pipeline import Pipeline
from triblue.simulator import Crystal, Scenario, SimulatedReceiver, second_antenna
from triblue_drivers.counter import sentence
from triblue_drivers.counter.reading import CounterReading
from triblue_drivers.stream import setup_sentence
from triblue_drivers.stream.decoder import StreamDecoder

LAB = Scenario(
    signals=("G1C", "G2X", "G5X"), rate_hz=1 / 30, code_noise_m=0.02, multipath_m=0, navigation_every_s=600
)
OTHER = second_antenna(LAB, 8, 3, 0)
FAR = replace(OTHER, position_m=(3_582_105.0, 532_590.0, 5_232_755.0))


def lab(scenario, delays_ns=None, **changes):
    delays = DelaySettings(internal_ns=delays_ns or dict.fromkeys(scenario.signals, 0.0))
    return ReceiverSettings(
        **{"position": scenario.position_m, "clock": "external", "delays": delays} | changes
    )


def recorded(path, scenario, settings, later=None, epochs=70, pulse_offset_ns=0.0):
    """As a daemon's archive. From the middle on, `later` is in force."""
    receiver, setups = SimulatedReceiver(scenario), {0: settings, epochs // 2: later}
    with path.open("wb") as file:
        for index in range(epochs):
            if setups.get(index):
                file.write(setup_sentence.encode(Setup.of(setups[index]).recorded()))
            if scenario.crystal:
                reading_ps = round((receiver.counter_reading_ns(index) + pulse_offset_ns) * 1000)
                file.write(sentence.encode(CounterReading(scenario.start.plus(index), reading_ps)))
            file.write(receiver.epoch_bytes(index))
    return path


def good(comparison):
    return {each.name for each in comparison.results if each.lab_clock}


def as_json(*arguments):
    done = triblue(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def a(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("a") / "a.jps", LAB, lab(LAB))


@pytest.mark.parametrize("options", [{}, {"window": 60}])
def test_each_result_is_judged_on_its_own_signals(tmp_path, a, options):
    found = compare(a, recorded(tmp_path / "b", OTHER, lab(OTHER, {"G1C": 7.0, "G2X": 7.0})), **options)
    assert good(found) == {"L1C", "L2C", "L3P", "blue", "phase"}
    assert found.result("iono_free").caveats == "B: no calibrated delay for G5X"
    assert found.result("blue").mean_ns == pytest.approx(7, abs=0.1)
    assert (found.baseline.source, "G1C=7 G2X=7" in found.setup["b"]) == ("positions", True)


def test_one_antenna_takes_the_recorded_delays_and_needs_no_position(tmp_path, a):
    b = recorded(tmp_path / "b", LAB, lab(LAB, dict.fromkeys(LAB.signals, 7.0), position=None))
    found = as_json("compare", a, b, "--zero-baseline")
    assert {(round(each["mean_ns"], 1), each["lab_clock"], each["caveats"]) for each in found["results"]} == {
        (7.0, 1, None)
    }
    assert found["setup"]["b"].startswith("no position, internal delays G1C=7")
    text = triblue("compare", a, b, "--zero-baseline").stdout
    assert "Set-up of B: no position" in text
    assert "lab_clock" in text


def test_a_position_that_compare_found_is_not_the_users(tmp_path, a):
    near, far = (
        compare(a, recorded(tmp_path / "b", each, lab(each, position=None))) for each in (OTHER, FAR)
    )
    assert good(near) == {each.name for each in near.results}
    assert good(far) == set()
    assert [words.endswith("own or measured") for words in near.setup.values()] == [False, True]
    assert far.result("blue").caveats.startswith("B: the position")
    assert good(compare(a, recorded(tmp_path / "b", FAR, lab(FAR)))) == {"L3P", "iono_free", "blue", "phase"}


def test_a_change_of_delays_is_followed_by_compare_and_refused_by_calibrate(tmp_path, a):
    later = lab(OTHER, {"G1C": 3.0, "G2X": 1.0, "G5X": 9.0})
    b = recorded(tmp_path / "b", OTHER, lab(OTHER, {"G1C": 0.0, "G2X": 0.0}), later)
    found = compare(a, b, window=120)
    for name in "blue", "phase":
        values_ns = found.series(name)[1]
        is_before = values_ns < 3
        assert 0.3 < is_before.mean() < 0.7
        assert values_ns == pytest.approx(np.where(is_before, 0, 2.5457 * 3 - 1.5457), abs=0.15)
    assert good(found) == {"L1C", "L2C", "L3P", "blue", "phase"}
    assert "; from 20" in found.setup["b"]
    done = triblue("calibrate", a, b)
    assert (done.returncode, "changes during the run" in done.stderr) == (2, True)


def test_the_position_of_the_end_is_not_laid_over_the_start(tmp_path, a):
    too_high = lab(OTHER, position=second_antenna(OTHER, 0, 0, 1.0).position_m)
    found = compare(a, recorded(tmp_path / "b", OTHER, too_high, lab(OTHER)), window=120)
    values_ns = found.series("blue")[1]
    assert abs(values_ns[0]) > 1
    assert values_ns[-1] == pytest.approx(0, abs=0.1)
    assert good(found) == set()


def test_the_recorded_mask_holds(tmp_path):
    for mask_deg, options in (30, {}), (5, {"window": 60}):
        path = recorded(tmp_path / "a", LAB, lab(LAB, mask_deg=mask_deg))
        lowest_deg = compare(path, path, **options).differences.elevation_deg.min()
        assert mask_deg <= lowest_deg < 2 * mask_deg


def test_a_cggtts_side_is_judged_on_its_header(tmp_path):
    lines = made_lines(lambda *_: 0.0, tracks=3)
    a = write_lines(tmp_path / "a.258", lines, delays_ns={"GPS C1": 30.0, "GPS C2": 25.0, "GPS L5": 0.0})
    found = compare(a, a)
    assert good(found) == {"L1C", "L2C", "blue"}
    assert "INT DLY GPS C1=30 GPS C2=25" in found.setup["a"]
    lines = made_lines(lambda *_: 0.0, ("L3P",), tracks=3)
    for p2_ns, names in (25.0, {"L3P", "iono_free", "blue"}), (0.0, set()):
        b = write_lines(tmp_path / "b.258", lines, delays_ns={"GPS P1": 30.0, "GPS P2": p2_ns})
        assert good(compare(b, b)) == names


def test_survey_takes_recorded_positions_as_given(tmp_path, a):
    b = recorded(tmp_path / "b", OTHER, lab(OTHER, position=second_antenna(OTHER, 1, 0, 0).position_m))
    found = as_json("survey", b, "--reference", a)
    assert found["reference"]["position_source"] == "given"
    assert found["header_distance_m"] == pytest.approx(1, abs=0.03)


def test_a_calibration_through_a_counter_gives_the_labs_clock_when_it_is_pasted(tmp_path):
    fast = replace(LAB, signals=("G1C", "G2X"), rate_hz=1, navigation_every_s=30)
    delays_ns = {"G1C": 20.0, "G2L": 24.0}
    ublox = replace(
        fast, protocol="ubx", seed=2, signals=tuple(delays_ns), signal_bias_ns=delays_ns, crystal=Crystal()
    )
    counter = CounterSettings(source="/dev/counter", delay_ns=5.1, pulse_advance_ns=50)
    settings = ReceiverSettings(position=fast.position_m, counter=counter)
    a = recorded(tmp_path / "a", fast, lab(fast), epochs=150)
    b = recorded(tmp_path / "b", ublox, settings, epochs=150, pulse_offset_ns=5.1 - 50)
    found = as_json("calibrate", a, b)
    assert found["counter"] == {"delay_ns": 5.1, "pulse_advance_ns": 50}
    assert "delay_ns = 5.1 and pulse_advance_ns = 50" in found["config_lines"][1]
    table = tomllib.loads("\n".join(["[[receiver]]", *found["config_lines"]]))["receiver"][0]
    assert table["delays"]["counter_offset_ns"] == -44.9
    pipeline = Pipeline(ReceiverSettings(delays=receiver_from_table(table).delays))
    messages = [each for event in StreamDecoder().feed(b.read_bytes()) for each in pipeline.handle(event)]
    clock = [each.payload for each in messages if isinstance(each.payload, Clock)][-1]
    assert (clock.time_ns, clock.lab_clock) == (pytest.approx(50, abs=0.4), 1)

    late = recorded(tmp_path / "late", ublox, settings, epochs=150, pulse_offset_ns=5.1 - 50 + 250)
    found = as_json("calibrate", a, late)
    assert (found["config_lines"], found["withheld"]) == ([], "no receiver has such delays")


def test_a_receiver_that_is_not_tied_gets_no_lines_for_the_config(tmp_path, a):
    found = as_json("calibrate", a, recorded(tmp_path / "b", OTHER, lab(OTHER, clock="steered")))
    assert (found["config_lines"], found["internal_ns"]) == ([], {})
    assert "steers its own clock" in found["withheld"]
