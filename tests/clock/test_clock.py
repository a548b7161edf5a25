"""`triblue clock` and `triblue.clock()`, on CGGTTS and on a simulated receiver with known truth."""

import json
import math
import re
import shutil

import numpy as np
import pytest

import triblue
from tests.support.cggtts_days import write_redated
from tests.support.data import real
from tests.support.programs import triblue as run
from triblue.config.settings import DelaySettings, ReceiverSettings, UncertaintySettings
from triblue.config.setup import Setup
from triblue.simulator import Scenario, SimulatedReceiver
from triblue.simulator.scenario import ClockStep
from triblue.studies.clock.measurement import ClockValues, Conditions, Measurement
from triblue.studies.clock.result import summarise
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.stream.setup_sentence import encode

GTR51 = "cggtts/gtr51/GZGTR560.258"
SIGMAS = {"delay_sigma": 2.0, "cable_sigma": 0.5, "ref_sigma": 0.25, "position_sigma": 0.1}
POSITION_M = Scenario().position_m


@pytest.mark.parametrize(
    ("folder", "system", "time_ns", "signals"),
    [
        ("gtr51", None, -28.6, "1W/2W"),
        ("gtr51", "galileo", -29.8, "1C/5Q"),
        ("polarx5tr-ugr", "G", -36.1, "1W/2W"),
    ],
)
def test_a_day_of_tracks(folder, system, time_ns, signals):
    result = triblue.clock(real(f"cggtts/{folder}"), system=system)
    assert result.time_ns == pytest.approx(time_ns, abs=0.15)
    assert (result.signals, result.method, len(result.days)) == (signals, "cggtts", 1)
    assert result.lab_clock == (folder == "gtr51")
    assert (result.utc_ns, result.time_uncertainty_ns) == (None, None)
    assert "--nav" in result.utc_reason


def test_one_band_leaves_the_uncertainty_unknown():
    result = triblue.clock(real("cggtts/pair-v01-nmia/trimble"), **SIGMAS)
    assert [day.mjd for day in result.days] == [57490, 57491]
    assert "the ionosphere is not measured" in result.caveats
    assert "ionosphere and code biases" in result.budget.unknown


def test_the_command_gives_json_a_phase_file_and_a_report(tmp_path):
    flags = [word for name, value in SIGMAS.items() for word in ("--" + name.replace("_", "-"), value)]
    files = "--phase-out", tmp_path / "phase", "--report", tmp_path / "page.html"
    result = json.loads(
        run("clock", real(GTR51), "--json", "--to", "60258.5", *flags, *files, check=True).stdout
    )
    assert result.keys() >= {"reference", "utc_ns", "position_m", "stability", "days", "lab_clock", "caveats"}
    assert (result["reference"], result["position_m"][0]) == ("GPS time", 3970727.8)
    terms = {term["name"]: term["sigma_ns"] for term in result["budget"]["terms"]}
    assert (terms["calibration"], terms["antenna cable"], terms["reference cable"]) == (2, 0.5, 0.25)
    assert result["time_uncertainty_ns"] == pytest.approx(math.hypot(*terms.values()), abs=1e-4)

    mjd, seconds = np.loadtxt(tmp_path / "phase").T
    assert (len(mjd), mjd[0]) == (result["n"], pytest.approx(60258 + (600 + 390) / 86_400, abs=1e-8))
    assert (mjd.mean(), seconds.mean() * 1e9) == pytest.approx(
        (result["mean_mjd"], result["time_ns"]), abs=1e-3
    )
    assert np.polyfit(mjd * 86_400, seconds, 1)[0] == pytest.approx(result["frequency_offset"], abs=1e-17)
    assert triblue.tdev(mjd * 86_400, seconds * 1e9).tdev_ns[0] == pytest.approx(
        result["stability"][0]["tdev_ns"]
    )
    page = (tmp_path / "page.html").read_text()
    assert f"{2 * result['time_uncertainty_ns']:.2f} ns" in page
    assert "<h1>REF_IN against GPS time</h1>" in page


@pytest.mark.parametrize("jump_ns", [20, 500])
def test_a_frequency_is_not_taken_across_a_jump_of_the_tracks(tmp_path, jump_ns):
    midnight_s = (60258 - 40587) * 86_400

    def shift_ns(unix_s):
        return 1e-3 * (unix_s - midnight_s) + jump_ns * (unix_s > midnight_s + 1.5 * 86_400)

    write_redated(real(GTR51), tmp_path, [0, 1, 4], shift_ns)
    result = triblue.clock(tmp_path)
    assert [day.mjd for day in result.days] == [60258, 60259, 60262]
    for each in result, *result.days:
        assert abs(each.frequency_offset - 1e-12) < 2 * each.frequency_sigma < 2e-13
    assert result.frequency_sigma < result.days[0].frequency_sigma / 2
    (told_ns,) = re.findall(r"the clock jumped by (\S+) ns", " ".join(result.notes))
    assert float(told_ns) == pytest.approx(jump_ns, abs=3)
    assert result.budget.terms[0].sigma_ns < 0.5
    assert result.stability[0].tdev_ns < 1


def capture(epochs, **scenario):
    receiver = SimulatedReceiver(
        Scenario(signals=("G1W", "G2W"), rate_hz=1 / 30, navigation_every_s=900, **scenario)
    )
    return b"".join(map(receiver.epoch_bytes, epochs))


def test_steps_of_a_receivers_clock_stay_out_of_the_frequency(tmp_path):
    steps = ClockStep(1800), ClockStep(4500, 400e-9)
    (tmp_path / "a.jps").write_bytes(capture(range(240), clock_drift_ns_s=0.002, clock_steps=steps))
    result = triblue.clock(tmp_path / "a.jps", position=POSITION_M)
    assert result.method == "phase"
    assert abs(result.frequency_offset - 2e-12) < 2 * result.frequency_sigma < 4e-13
    assert result.time_ns == pytest.approx(50 + 0.002 * 3585 + 400 * 90 / 240, abs=0.5)
    assert result.stability[0].tdev_ns < 0.02
    assert "milliseconds are taken out: 1" in result.notes[0]
    assert "the clock jumped by +400" in result.notes[1]


def test_a_jump_too_small_for_the_alarm_stays_out_of_the_frequency_too(tmp_path):
    (tmp_path / "a.jps").write_bytes(
        capture(range(120), clock_drift_ns_s=0, clock_steps=(ClockStep(1800, 8e-9),))
    )
    result = triblue.clock(tmp_path / "a.jps", position=POSITION_M)
    assert abs(result.frequency_offset) < 2 * result.frequency_sigma < 4e-13
    assert "the clock jumped by +8.0 ns" in result.notes[0]


@pytest.mark.parametrize(("unheard_s", "utc_ns"), [(750, 12.0), (2400, None)])
def test_utc_parameters_that_a_receiver_had_to_wait_for_serve_from_its_start(unheard_s, utc_ns):
    since_s, numbers = np.arange(0.0, 3600, 30), np.zeros(120, np.int64)
    time_ns, offset_ns = np.full(120, 10.0), np.where(since_s < unheard_s, np.nan, 2.0)
    values = ClockValues(1.8e9 + since_s, time_ns, time_ns, time_ns, offset_ns, numbers, numbers, numbers)
    conditions = [Conditions(ReceiverSettings(), None, None)]
    measurement = Measurement("code", "G", "GPS time", values, conditions, "", {}, "not received", [])
    assert summarise("", measurement).utc_ns == utc_ns


def test_a_frequency_has_what_the_clock_did_while_the_phase_was_lost():
    """It stands still for two hours, moves by 4 ns in a gap, and stands still again."""
    run, numbers = np.repeat([0, 1], 240), np.zeros(480, np.int64)
    unix_s, time_ns = 1.8e9 + 30 * np.arange(480) + 1200 * run, 4.0 * run
    values = ClockValues(unix_s, time_ns, time_ns, 0 * time_ns, 0 * time_ns, numbers, run, numbers)
    conditions = [Conditions(ReceiverSettings(), None, None, east_sigma_m=0.0)]
    result = summarise("", Measurement("phase", "E", "Galileo time", values, conditions, "", {}, None, []))
    assert result.frequency_offset == pytest.approx(np.polyfit(unix_s, time_ns, 1)[0] * 1e-9, abs=1e-17)
    assert 5e-14 < result.frequency_sigma < 1e-13


def test_a_receivers_folder_brings_its_set_up_across_a_gap_and_a_change(tmp_path):
    """The cable's delay is entered at a restart shortly after midnight."""
    raw = tmp_path / "receivers/roof/raw"
    raw.mkdir(parents=True)
    for number, epochs, cable_ns in (1, range(120), 0.0), (2, range(180, 300), 20.0):
        settings = ReceiverSettings(
            position=POSITION_M,
            clock="external",
            delays=DelaySettings({"G1W": 5.0, "G2W": 5.0}, cable_ns),
            uncertainty=UncertaintySettings(1.0, 0.5 if cable_ns else None, 0.0, 0.01),
        )
        recorded = encode(Setup.of(settings).recorded())
        data = capture(epochs, start=GpsTime(2400, 82_800.0), clock_drift_ns_s=1e-4)
        (raw / f"{number:08}-20260104T230000Z.v1.raw").write_bytes(recorded + data)
    shutil.copytree(real("cggtts/gtr51"), raw.parent / "cggtts")

    result = triblue.clock(raw.parent)
    before, after = result.days
    assert (before.time_ns, after.time_ns) == pytest.approx((45.2, 25.7), abs=0.4)
    assert (before.lab_clock, after.lab_clock, result.caveats) == (1, 1, None)
    assert (before.time_uncertainty_ns, result.time_uncertainty_ns) == (None, None)
    assert 1.1 < after.time_uncertainty_ns < 1.5
    assert abs(result.frequency_offset - 1e-13) < 2 * result.frequency_sigma < 3e-13
    assert "the set-up or the signals changed at 2026-01-05T00:29" in result.notes[0]
    assert "cable 0 ns" in result.setup
    assert "cable 20 ns" in result.setup
    assert triblue.clock(raw.parent, from_="2026-01-05").time_ns == pytest.approx(after.time_ns, abs=0.1)
    with pytest.raises(InputError, match=r"name a receiver's folder .* \(roof\)"):
        triblue.clock(tmp_path)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (GTR51, {"system": "E"}, "no track of Galileo, only of GPS"),
        (GTR51, {"precise": "."}, "--precise needs observations"),
        (GTR51, {"from_": 60300}, "no track from 2023-12-22"),
        (GTR51, {"mask": 89.9}, "no whole track of GPS above the mask"),
        ("raw/sbf/mosaic_12s.sbf", {"system": "R"}, "no time of GLONASS"),
        ("rinex/colocated-nmia-2017/SEP10130.17O", {}, "gives no time: no ephemeris"),
    ],
)
def test_a_source_without_a_time_is_refused_with_the_cause(source, options, message):
    with pytest.raises(InputError, match=message):
        triblue.clock(real(source), **options)


def test_a_counters_noise_is_in_the_frequencys_sigma():
    result = triblue.clock(real("faults/pulse.ubx"), counter=real("faults/counter"), position=POSITION_M)
    assert result.time_ns == pytest.approx(50, abs=0.5)
    # White noise of 0.3 ns on 119 epochs a second apart gives this much.
    assert result.frequency_sigma > 0.3e-9 * math.sqrt(12 / 119) / 119 > abs(result.frequency_offset) / 2


def test_lines_that_are_means_of_all_in_view_count():
    assert triblue.clock(real("cggtts/odd/GZSY8259.506")).n > 70
