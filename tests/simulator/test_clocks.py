"""The simulated clocks, counter and second antenna, checked with pyubx2 and allantools."""

import io
from dataclasses import replace

import allantools
import numpy as np
import pytest
from pyubx2 import UBXReader

from tests.support.programs import triblue
from triblue.geometry.site import Site
from triblue.simulator import Crystal, Scenario, SimulatedPort, SimulatedReceiver, second_antenna
from triblue.simulator.clocks import Clocks
from triblue_drivers.signals import LIGHT_M_S

WITH_COUNTER = Scenario(protocol="ubx", signals=("G1C",), crystal=Crystal(), clock_drift_ns_s=-0.2)


def test_the_clock_has_the_noise_and_frequency_asked_for():
    clock_s = Clocks(Scenario(clock_noise=1e-12, clock_drift_ns_s=1e-3)).lab_s(np.arange(50_000.0))
    adev = allantools.oadev(clock_s, taus=[1, 100])[1]
    assert adev == pytest.approx([1e-12, 1e-13], rel=0.1, abs=0)
    assert (clock_s[-1] - clock_s[0]) / 50_000 == pytest.approx(1e-12, rel=0.02, abs=0)


def test_two_antennas_share_the_clock_in_whatever_order_they_are_asked():
    first = Scenario(clock_noise=1e-10)
    second = second_antenna(first, 3, 4, 12)
    a, b = SimulatedReceiver(first), SimulatedReceiver(second)
    forwards = [a.truth(index).clock_ns for index in (10, 5000, 20_000)]
    assert [b.truth(index).clock_ns for index in (20_000, 5000, 10)] == forwards[::-1]
    assert len(set(forwards)) == 3
    baseline_m = Site(first.position_m).axes @ np.subtract(second.position_m, first.position_m)
    assert baseline_m == pytest.approx([3, 4, 12], abs=1e-6)


def test_each_ephemeris_has_a_clock_error_of_its_own():
    exact, erring = (SimulatedReceiver(Scenario(broadcast_error_m=sigma_m)) for sigma_m in (0, 1))
    errors_m = [
        LIGHT_M_S * (wrong.af0_s - right.af0_s)
        for index in range(0, 86_400, 7200)
        for right, wrong in zip(exact.ephemerides(index), erring.ephemerides(index), strict=True)
    ]
    assert np.std(errors_m) == pytest.approx(1, rel=0.2)
    assert erring.ephemerides(0)[0] == erring.ephemerides(1)[0]


def test_counter_sawtooth_and_estimate_add_up_to_the_labs_clock():
    receiver, seconds = SimulatedReceiver(WITH_COUNTER), range(1, 400)
    data = b"".join(receiver.epoch_bytes(index) for index in range(400))
    messages = [message for _, message in UBXReader(io.BytesIO(data))]
    sawtooth_ns = {each.towMS: each.qErr / 1000 for each in messages if each.identity == "TIM-TP"}
    estimate_ns = {each.iTOW: each.clkB for each in messages if each.identity == "NAV-CLOCK"}
    errors_ns, readings_s = [], [float(receiver.counter_bytes(second).split()[0]) for second in seconds]
    for second, reading_s in zip(seconds, readings_s, strict=True):
        truth, tow_ms = receiver.truth(second), 43_200_000 + 1000 * second
        assert truth.epoch.time.tow_s == pytest.approx(tow_ms / 1000 + 0.002, abs=1e-6)
        pulse_ns = (reading_s - round(reading_s)) * 1e9 + sawtooth_ns[tow_ms]
        errors_ns.append(pulse_ns + truth.clock_ns - 2e6 - estimate_ns[tow_ms] - truth.lab_clock_ns)
    assert abs(np.mean(errors_ns)) < 0.05
    assert np.std(errors_ns) < 0.35  # the estimate comes in whole nanoseconds
    assert np.std(list(sawtooth_ns.values())) == pytest.approx(2.25, rel=0.15)
    assert np.diff(list(estimate_ns.values())).min() < -999_000
    assert min(readings_s) < 0.1 < 0.9 < max(readings_s)


def test_the_counter_has_a_port_of_its_own():
    receiver = SimulatedReceiver(replace(WITH_COUNTER, most_signals=1))
    with SimulatedPort(receiver, speed=0, epochs=2) as port, open(port.counter_path, "rb") as lines:  # noqa: PTH123
        assert [lines.readline(), lines.readline()] == [receiver.counter_bytes(0), receiver.counter_bytes(1)]


def test_a_file_comes_with_a_counters_log_for_each_day(tmp_path):
    flags = ["--start", "2026-01-05T00:00:16", "--duration", "3", "--counter", tmp_path / "logs"]
    refused = triblue("simulate", *flags, "--out", tmp_path / "a.ubx")
    assert refused.returncode and "--protocol ubx" in refused.stderr
    assert triblue("simulate", "--protocol", "ubx", *flags, "--out", tmp_path / "a.ubx").returncode == 0
    times = {log.name: log.read_text().split()[::2] for log in (tmp_path / "logs").iterdir()}
    assert times == {"61044.tic": ["23:59:58", "23:59:59"], "61045.tic": ["00:00:00"]}
