import asyncio
import contextlib
import csv
import json
import sqlite3
import time

import allantools
import numpy as np
import pytest

from tests.support import made_messages as made
from tests.support.made_messages import START_S, wire
from triblue.dashboard.history import clock_series, queries, writer
from triblue.dashboard.history.queries import Window
from triblue.dashboard.history.recorder import MAX_WAITING_BYTES, Recorder
from triblue.dashboard.history.storage import COMMIT_EVERY_S, RETRY_DISK_EVERY_S, Storage
from triblue.dashboard.network import Network
from triblue_drivers.gnsstime import DAY_S


class Bench:
    """Messages in and queries out, with a host clock that the test sets."""

    def __init__(self, path, max_bytes=1e8):
        self.now_s, self.recorder = 1.8e9, Recorder()
        self.network = Network("triblue", lambda *message: self.recorder.add(*message, self.now_s))
        self.storage = Storage(path, max_bytes, lambda: self.now_s)

    def give(self, messages, source="lab/rx"):
        for topic, payload in messages:
            self.network.receive(f"triblue/{source}/{topic}", wire(payload), False, 0.0)
        self.storage.write(self.recorder.take())

    def clocks(self, seconds):
        self.give(("clock/G", made.clock(START_S + second, second)) for second in seconds)

    def wait(self, seconds):
        self.now_s += seconds
        self.give([])

    def ask(self, query, source="lab/rx", **window):
        return self.storage.use(lambda database: query(database, Window(source=source, **window)))

    def seconds(self, **window):
        traces = json.loads(self.ask(queries.traces, topic="clock/G", **window))["traces"]
        return traces["G"]["time_ns"] if traces else []


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.sqlite"


def test_old_data_comes_back_exactly_after_a_restart(path):
    bench = Bench(path)
    bench.give(message for second in range(20) for message in made.epoch(START_S + second))
    bench.storage.close()
    bench = Bench(path)
    traces = json.loads(bench.ask(queries.traces, topic="signals", keys="G02"))["traces"]
    assert list(traces) == [f"G02 {name}" for name in made.SIGNALS]
    assert traces["G02 5Q"]["time_s"] == list(range(START_S, START_S + 20))
    assert traces["G02 5Q"]["mp_ns"] == [made.signals(START_S + n).rows[-1].mp_ns for n in range(20)]
    assert len(json.loads(bench.ask(queries.traces, topic="multipath/G"))["traces"]) == len(made.SIGNALS)


def test_a_long_span_picks_points_and_a_second_playing_adds_none(path):
    bench = Bench(path)
    bench.clocks(range(3600))
    bench.clocks(range(3001, 3600))
    assert bench.seconds(span_s=900) == list(range(2700, 3600))
    assert bench.seconds(span_s=900, after_s=START_S + 3597) == [3598, 3599]
    assert bench.seconds(span_s=7 * DAY_S, end_s=START_S + 3000) == list(range(0, 3001, 600))


def test_age_thins_the_history_except_around_an_alarm(path):
    bench = Bench(path)
    bench.clocks(range(2000))
    bench.give([("event", made.alarm_event(START_S + 2000))])
    bench.clocks(range(2000, 3600))
    bench.wait(DAY_S)
    assert bench.seconds(span_s=900, end_s=START_S + 899) == list(range(900))
    bench.wait(DAY_S)
    assert bench.seconds(span_s=900, end_s=START_S + 899) == list(range(0, 900, 30))
    assert bench.seconds(span_s=900, end_s=START_S + 2450) == list(range(1551, 2451))
    bench.wait(100 * DAY_S)
    assert bench.seconds(span_s=3600) == [0]
    assert len(json.loads(bench.storage.use(queries.alarms))) == 1


@pytest.mark.parametrize("step_days", [40, -40])
def test_a_host_clock_that_was_set_between_two_runs_does_not_age_the_history(path, step_days):
    bench = Bench(path)
    bench.clocks(range(100))
    bench.storage.close()
    bench.now_s += step_days * DAY_S
    bench.storage = Storage(path, 1e8, lambda: bench.now_s)
    bench.clocks(range(100, 200))
    bench.wait(COMMIT_EVERY_S)
    assert bench.seconds() == list(range(200))
    bench.wait(2 * DAY_S)
    assert bench.seconds() == list(range(0, 200, 30))


def test_a_host_clock_that_is_set_while_it_runs_does_not_age_the_history(path, monkeypatch):
    recorder, storage = Recorder(), Storage(path, 1e8)
    network = Network("triblue", recorder.add)
    for second in range(100):
        network.receive("triblue/lab/rx/clock/G", wire(made.clock(START_S + second)), False, 0.0)
    storage.write(recorder.take())
    later_s = time.time() + 40 * DAY_S
    monkeypatch.setattr(time, "time", lambda: later_s)
    storage.close()
    with contextlib.closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT count(*) FROM record").fetchone() == (100,)


def test_the_size_cap_keeps_the_newest_detail_and_the_oldest_outline(path):
    bench = Bench(path, max_bytes=300_000)
    for start in range(0, 10_000, 500):
        bench.clocks(range(start, start + 500))
        bench.wait(COMMIT_EVERY_S)
    assert bench.seconds(span_s=100) == list(range(9900, 10_000))
    assert bench.seconds(span_s=7 * DAY_S) == list(range(0, 10_000, 600))
    bench.storage.close()
    assert path.stat().st_size <= 300_000


def test_an_alarm_that_arrives_twice_and_as_a_state_is_listed_once(path):
    bench = Bench(path)
    bench.give([("alarm/multipath", made.alarm(START_S)), *[("event", made.alarm_event(START_S))] * 2])
    [listed] = json.loads(bench.storage.use(queries.alarms))
    assert (listed["source"], listed["event"]["state"]) == ("lab/rx", "active")


def _newer(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")


def _overwritten(path, start):
    data = path.read_bytes()
    path.write_bytes(data[:start] + b"\x55" * (len(data) - start))


@pytest.mark.parametrize(
    "spoil", [_newer, lambda path: _overwritten(path, 0), lambda path: _overwritten(path, 8192)]
)
def test_a_damaged_or_newer_file_is_set_aside(path, spoil, caplog):
    bench = Bench(path)
    bench.clocks(range(500))
    bench.storage.close()
    spoil(path)
    spoiled = path.read_bytes()
    bench = Bench(path)
    bench.clocks([1000])
    assert (bench.seconds(), bench.storage.problem) == ([1000], None)
    assert path.with_name("history.sqlite.set-aside-1").read_bytes() == spoiled
    assert "set aside" in caplog.text


def test_a_full_disk_loses_nothing_once_there_is_room_again(path):
    bench = Bench(path)
    bench.clocks(range(10))
    bench.wait(COMMIT_EVERY_S)
    # SQLite answers this limit with the error of a full disk.
    bench.storage.use(lambda database: database._sql.execute("PRAGMA max_page_count = 1"))
    bench.clocks(range(10, 12))
    bench.clocks(range(12, 800))
    assert "full" in bench.storage.problem
    assert bench.seconds() == list(range(10, 800))
    bench.wait(RETRY_DISK_EVERY_S)
    assert (bench.seconds(), bench.storage.problem) == (list(range(800)), None)


def test_a_folder_that_cannot_be_made_leaves_the_plots_working(path):
    path.touch()
    bench = Bench(path / "below a file" / "history.sqlite")
    bench.clocks(range(5))
    assert bench.seconds() == list(range(5))
    assert "Not a directory" in bench.storage.problem


def test_csv_keeps_numbers_and_disarms_formulas(path):
    bench = Bench(path)
    bench.give([("epoch/G", made.difference(START_S, -1.25, "=1+1"))], source="lab/link/ab")
    rows = list(csv.reader(bench.ask(queries.traces_csv, "lab/link/ab", topic="epoch/G").splitlines()))
    assert [row[:5] for row in rows[:2]] == [
        ["time", "key", "difference_ns", "sigma_ns", "phase_continuous_s"],
        ["2015-07-23T00:00:00.000Z", "'=1+1", "-1.25", "", ""],
    ]
    bench.give([("event", made.alarm_event(START_S, message="\t@SUM(A1);-2\n+3"))], source="+lab/rx")
    rows = list(csv.reader(bench.storage.use(queries.alarms_csv).splitlines()))
    assert rows[1][1:] == ["'+lab/rx", "multipath", "active", "' @SUM(A1);'-2 +3"]


def test_stability_is_of_every_point_though_the_plot_is_thinned_and_agrees_with_allantools(path):
    bench, values_ns = Bench(path), np.random.default_rng(1).normal(size=3000).round(3)
    bench.give(
        (("epoch/G", made.difference(START_S + n, value)) for n, value in enumerate(values_ns.tolist())),
        source="lab/link/ab",
    )

    def ask(query):
        return json.loads(bench.ask(query, "lab/link/ab", topic="epoch/G", span_s=DAY_S))

    bench.wait(DAY_S)
    curve = ask(clock_series.deviations)["average"]
    assert (ask(clock_series.residuals)["traces"]["average"]["points"], curve["points"]) == (25, 3000)
    assert curve["tau_s"][:4] == [1, 2, 4, 8]
    assert curve["tdev_ns"] == pytest.approx(allantools.tdev(values_ns, taus=curve["tau_s"])[1], rel=1e-6)
    adev = allantools.oadev(values_ns * 1e-9, taus=curve["tau_s"])[1]
    assert curve["adev"] == pytest.approx(adev, rel=1e-6, abs=0)
    bench.wait(DAY_S)
    thinned = ask(clock_series.deviations)["average"]
    assert (thinned["step_s"], thinned["tau_s"][0], thinned["points"]) == (30, 30, 100)


def test_a_crystals_offset_ramp_and_steps_are_taken_off_and_stated(path):
    bench, seconds = Bench(path), np.arange(600)
    noise_ns = np.random.default_rng(1).normal(size=600).round(3)
    clock_ns = 253_611 + 410 * seconds + noise_ns - 1e6 * (seconds >= 200)
    bench.give(("clock/G", made.clock(START_S + n, value)) for n, value in enumerate(clock_ns.tolist()))
    fit = json.loads(bench.ask(clock_series.residuals, topic="clock/G"))
    assert fit["offset_ns"] == pytest.approx(253_611 + 410 * 599 - 1e6, abs=0.3)
    assert (fit["drift_ns_s"], fit["steps_removed"]) == (pytest.approx(410, abs=0.001), 1)
    assert fit["traces"]["blue"]["residual_ns"] == pytest.approx(noise_ns, abs=0.3)
    curves = json.loads(bench.ask(clock_series.deviations, topic="clock/G"))
    assert curves["blue"]["tdev_ns"][0] == pytest.approx(1, rel=0.1)


def test_steps_are_told_from_drift_at_every_span_though_a_crystal_wanders(path):
    bench, seconds = Bench(path), np.arange(0, DAY_S, 30)
    # Within each hour the rate swings so far that the rates at its ends say nothing of the change.
    true_ns = np.cumsum(30 * (524 + 400 * np.sin(np.pi * seconds / 3600) ** 2))
    clock_ns = (true_ns + 5e5) % 1e6 - 5e5
    bench.give(
        ("clock/G", made.clock(START_S + n, ns))
        for n, ns in zip(seconds.tolist(), clock_ns.tolist(), strict=True)
    )
    for days in 1, 7, 30:
        fit = json.loads(bench.ask(clock_series.residuals, topic="clock/G", span_s=days * DAY_S))
        assert fit["drift_ns_s"] == pytest.approx(724, abs=0.5)


def test_where_the_phase_began_anew_is_marked_and_is_no_part_of_its_stability(path):
    bench, noise_ns = Bench(path), np.random.default_rng(1).normal(0, 0.005, size=400).round(3).tolist()
    phases = [
        {
            "phase_ns": 40 + 3 * (n // 200) + noise_ns[n],
            "phase_continuous_s": n % 200,
            "phase_sum_ns": noise_ns[n] - 3 * (n // 200),
        }
        for n in range(400)
    ]
    bench.give(
        (("epoch/G", made.difference(START_S + n, 1.0, **phases[n])) for n in range(400)), "lab/link/ab"
    )
    fit = json.loads(bench.ask(clock_series.residuals, "lab/link/ab", topic="epoch/G"))
    assert (fit["traces"]["phase"]["begins_anew_s"], fit["drift_removed"]) == ([START_S + 200], False)
    assert fit["traces"]["phase"]["mean_ns"] == pytest.approx(41.5, abs=0.01)
    curves = json.loads(bench.ask(clock_series.deviations, "lab/link/ab", topic="epoch/G"))
    assert max(curves["phase"]["tdev_ns"]) < 0.006


def test_a_transition_is_on_disk_at_once(path):
    bench = Bench(path)
    bench.give([("event", made.alarm_event(START_S, state="normal"))])
    with contextlib.closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT series FROM record").fetchall() == [("lab/rx/event",)]


def test_a_burst_larger_than_the_recorder_is_written_while_it_comes(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "WRITE_EVERY_S", 3600)
    seconds = range(MAX_WAITING_BYTES // 400)

    async def burst():
        history = writer.History(tmp_path / "history.sqlite", 1e9)
        network, writing = Network("triblue", history.add), asyncio.create_task(history.keep_writing())
        for second in seconds:
            network.receive("triblue/lab/rx/clock/G", wire(made.clock(START_S + second)), False, 0.0)
            # As a disk would have it that is faster than the messages.
            async with asyncio.timeout(60):
                while history.recorder.waiting_bytes > MAX_WAITING_BYTES / 8:  # noqa: ASYNC110
                    await asyncio.sleep(0.001)
        stored = await history.read(lambda database: len(list(database.records())))
        writing.cancel()
        await history.close()
        return stored, history.recorder.dropped

    assert asyncio.run(burst()) == (len(seconds), 0)
