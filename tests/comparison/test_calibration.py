"""`calibrate`: simulated delays, CGGTTS with known ones, and the three receivers of NMIA."""

import json
import re
import tomllib
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from tests.support.data import real
from tests.support.made_tracks import dispersion, made_lines, write_lines
from tests.support.programs import triblue
from triblue.cggtts.reader import read_cggtts
from triblue.config.loading import receiver_from_table
from triblue.config.settings import DelaySettings, ReceiverSettings
from triblue.simulator import Scenario, SimulatedReceiver, second_antenna
from triblue.studies.calibrate.applied import applied_delays
from triblue.studies.calibrate.delays import calibrate
from triblue.studies.calibrate.output import config_lines
from triblue.studies.compare.request import make_request
from triblue.studies.compare.side import Side
from triblue_drivers.errors import InputError

REFERENCE_NS = {"G1C": 33.5, "G2X": 25.8, "E1X": 34.0, "E5X": 30.1}
OTHER_NS = {"G1C": 51.2, "G2L": 47.9, "E1C": 50.7, "E5Q": 60.3}
LAB = Scenario(signals=("G1C", "G2X"), rate_hz=1 / 30, navigation_every_s=600)


def recorded(path, scenario, epochs=40):
    path.write_bytes(b"".join(map(SimulatedReceiver(scenario).epoch_bytes, range(epochs))))
    return path


def calibrated(reference, other, delays=None, **options):
    receivers = ReceiverSettings(delays=DelaySettings(internal_ns=delays or {})), ReceiverSettings()
    return calibrate(make_request((reference, other), receivers, **options))


def test_simulated_delays_are_found_within_100_ps_and_the_lines_are_a_config(tmp_path):
    def behind(delays_ns, cable_ns):
        return {name: delay_ns + cable_ns for name, delay_ns in delays_ns.items()}

    reference = replace(LAB, signals=tuple(REFERENCE_NS), signal_bias_ns=behind(REFERENCE_NS, 100 - 12))
    other = replace(
        second_antenna(LAB, 8, 3, 0),
        protocol="ubx",
        signals=tuple(OTHER_NS),
        signal_bias_ns=behind(OTHER_NS, 60),
    )
    paths = recorded(tmp_path / "a.jps", reference, 240), recorded(tmp_path / "b.ubx", other, 240)
    flags = [f"--delay=A:{name}={delay_ns}" for name, delay_ns in REFERENCE_NS.items()]
    flags += ["--cable-delay=A:100", "--ref-delay=A:12", "--cable-delay=B:60", "--delay=B:G1C=40"]
    done = triblue("calibrate", *paths, *flags, "--json", "--report", tmp_path / "report.html")
    found = json.loads(done.stdout)
    assert found["internal_ns"] == pytest.approx(OTHER_NS, abs=0.1)
    for name, sigma_ns in found["sigma_ns"].items():
        assert abs(found["internal_ns"][name] - OTHER_NS[name]) / 2 < sigma_ns < 0.15
    assert (found["relative"], found["baseline"]["source"]) == (False, "phase")
    table = tomllib.loads("\n".join(["[[receiver]]", *found["config_lines"]]))["receiver"][0]
    delays = receiver_from_table(table).delays
    assert (delays.internal_ns, delays.cable_ns) == (pytest.approx(OTHER_NS, abs=0.1), 60)
    assert "TDEV, ns" in (tmp_path / "report.html").read_text()


def test_a_reference_without_delays_gives_relative_ones_and_a_missing_one_stays_out_of_the_config(tmp_path):
    a = recorded(tmp_path / "a", LAB)
    b = recorded(tmp_path / "b", replace(LAB, seed=2, signal_bias_ns={"G1C": 5, "G2X": -3}))
    found = calibrated(a, b)
    assert found.relative
    assert found.relative_ns == pytest.approx({"G1C": 5, "G2X": -3}, abs=0.2)
    assert (found.internal_ns, config_lines(found)) == ({}, [])
    done = triblue("calibrate", a, b, "--report", tmp_path / "report.html")
    assert "There are no lines for the config: the reference has no delays." in done.stdout
    assert "internal_ns =" not in done.stdout + (tmp_path / "report.html").read_text()
    assert any("these are relative" in note for note in found.notes)
    partly = calibrated(a, b, {"G1C": 30.0})
    assert partly.internal_ns == pytest.approx({"G1C": 35}, abs=0.2)
    assert [each.relative for each in partly.signals] == [False, True]


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (replace(LAB, clock_drift_ns_s=3e-4), "differ in rate by -3.0e-13"),
        (replace(LAB, clock_noise=1e-10), "two clocks"),
        (second_antenna(LAB, 30_000, 0, 0), "30.0 km apart"),
    ],
)
def test_a_pair_that_is_not_side_by_side_on_one_clock_is_refused(tmp_path, other, cause):
    with pytest.raises(InputError, match=cause):
        calibrated(recorded(tmp_path / "a", LAB), recorded(tmp_path / "b", replace(other, seed=2)))


def test_antennas_that_are_apart_are_refused_as_a_zero_baseline(tmp_path):
    a, b = recorded(tmp_path / "a", LAB), recorded(tmp_path / "b", second_antenna(LAB, 2, 0, 0))
    with pytest.raises(InputError, match="antennas are apart"):
        calibrated(a, b, zero_baseline=True)


@pytest.mark.parametrize("offset_ns", [168_000, 500, -300])
def test_clocks_that_share_no_pulse_give_no_lines_for_the_config(tmp_path, offset_ns):
    b = recorded(tmp_path / "b", replace(LAB, seed=2, clock_offset_ns=LAB.clock_offset_ns + offset_ns))
    found = calibrated(recorded(tmp_path / "a", LAB), b, {"G1C": 30.0, "G2X": 30.0})
    assert "no receiver has such delays" in found.warnings[0]
    assert config_lines(found) == []


def l3p_lines(p1_ns, p2_ns, drift_ns=0.0, seed=1):
    """Of a receiver whose codes are late by these."""
    noise = np.random.default_rng(seed)
    ionosphere_ns = (p2_ns - p1_ns) / (dispersion("L2P") - 1)

    def value_ns(track, prn, code):
        return p1_ns - ionosphere_ns + drift_ns * track + noise.normal(0, 0.5)

    return made_lines(value_ns, ("L3P",), msio_ns=10 + ionosphere_ns)


@pytest.mark.parametrize(("kind", "besides_ns"), [("INT", 0), ("SYS", 80), ("TOT", 80 - 5)])
def test_l3p_files_give_the_delays_of_both_codes_on_top_of_those_in_the_header(tmp_path, kind, besides_ns):
    stated_ns = {"GPS P1": 30.0 + besides_ns, "GPS P2": 20.0 + besides_ns}
    a = write_lines(tmp_path / "a.258", l3p_lines(0, 0), delays_ns={"GPS P1": 33.0, "GPS P2": 26.0})
    header = {"delays_ns": stated_ns, "delay_kind": kind, "cable_ns": 80.0, "reference_ns": 5.0}
    found = calibrated(a, write_lines(tmp_path / "b.258", l3p_lines(4, 7, seed=2), **header))
    totals_ns = {
        name: each_ns + found.cable_ns - found.reference_ns for name, each_ns in found.internal_ns.items()
    }
    assert totals_ns == pytest.approx({"G1W": 34 + 75, "G2W": 27 + 75}, abs=0.12)


def with_delay_line(path, listed):
    text = write_lines(path, l3p_lines(4, 7, seed=2)).read_text()
    path.write_text(re.sub("(?m)^INT DLY = .*$", f"INT DLY = {listed}     CAL_ID = NA", text))
    return path


@pytest.mark.parametrize(
    "listed",
    [
        "30.0 ns (GPS P1)  20.0 ns (GPS P2)",
        "30.0 ns (GPS P1)20.0ns (GPS P2)",
        "30.0 ns GPS P1 20.0 ns GPS P2",
        "30.0 (GPS P1); 20.0 (GPS_P2); 53.9 ns (GLO C1)",
    ],
)
def test_delays_are_read_however_the_header_parts_them(tmp_path, listed):
    a = write_lines(tmp_path / "a.258", l3p_lines(0, 0), delays_ns={"GPS P1": 33.0, "GPS P2": 26.0})
    found = calibrated(a, with_delay_line(tmp_path / "b.258", listed))
    assert found.internal_ns == pytest.approx({"G1W": 34, "G2W": 27}, abs=0.12)


@pytest.mark.parametrize(
    ("listed", "cause"),
    [
        ("30.0 ns (GPS P1), 20.0 ns (NAVSTAR Y2)", r"20 ns \(NAVSTAR Y2\)"),
        ("30,0 ns (GPS P1)", "cannot be read"),
        ("30,5 ns (GPS P1), 20.0 ns (GPS P2)", "cannot be read"),
        ("30.0 ns (GPS P1), 20.0 ns (GPS P2)\nCAB DLY = 155,2 ns", "CAB DLY cannot be read"),
    ],
)
def test_a_delay_that_is_not_understood_is_not_taken_for_zero(tmp_path, listed, cause):
    a = write_lines(tmp_path / "a.258", l3p_lines(0, 0), delays_ns={"GPS P1": 33.0, "GPS P2": 26.0})
    with pytest.raises(InputError, match=cause):
        calibrated(a, with_delay_line(tmp_path / "b.258", listed))


def test_galileo_may_be_spelled_out_in_a_header(tmp_path):
    path = with_delay_line(tmp_path / "a.258", "30.0 ns (Galileo E1)  29.0 ns (Galileo E5a)")
    side = Side(headers={"E": [read_cggtts(path).header]})
    applied = [applied_delays(side, DelaySettings(), "E", code).internal_ns for code in ("E1", "E5a")]
    assert applied == [30, 29]


def test_tracks_of_two_masers_are_refused(tmp_path):
    a = write_lines(tmp_path / "a.258", l3p_lines(0, 0, drift_ns=0.02))
    with pytest.raises(InputError, match=r"differ in rate by \+2\.\de-14"):
        calibrated(a, write_lines(tmp_path / "b.258", l3p_lines(0, 0, seed=2)))


def test_the_three_receivers_of_nmia_close():
    paths = [real(f"rinex/colocated-nmia-2017/{name}0130.17O") for name in ("SEP1", "SEP3", "SYDN")]
    first_second, first_third, second_third = (calibrated(*pair) for pair in combinations(paths, 2))
    assert first_second.baseline.source == "zero"
    assert list(first_third.relative_ns) == ["G1C", "G1W", "G2W"]
    for name, direct_ns in first_third.relative_ns.items():
        assert first_second.relative_ns[name] + second_third.relative_ns[name] == pytest.approx(
            direct_ns, abs=0.1
        )


def test_a_real_pair_of_cggtts_files():
    found = calibrated(*sorted(real("cggtts/pair-openttp-rx").iterdir()))
    # The other's header has 46.5 ns, and the mean of the tracks' differences is -17.07 ns.
    assert found.relative_ns == pytest.approx({"G1C": 46.5 + 17.07}, abs=0.2)
    assert config_lines(found) == []  # the reference's header has a delay of zero
