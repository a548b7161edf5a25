"""What goes wrong with the disk and the clock of the host."""

import itertools
import json
import signal
from functools import partial

import pytest

from tests.support.daemon import STEPPING_CLOCK, Daemon, Listener
from tests.support.data import real
from tests.support.programs import wait_for
from tests.support.station import differing_topics, results, results_of_replay, simulated
from triblue.cggtts.schedule import running_or_next
from triblue.pipeline.stored_pipeline import StoredPipeline
from triblue.simulator import Scenario
from triblue_drivers.gnsstime import GpsTime

NO_PERIODIC_SAVE = """
from triblue.daemon import receiver_store
receiver_store._FIRST_SAVE_S = receiver_store._SAVE_EVERY_S = 1e9
"""


def test_a_disk_that_takes_nothing_alarms_and_monitoring_goes_on(tmp_path, broker, listener, port):
    with Daemon(tmp_path, port.path, "--broker", broker.url) as daemon:
        with port.streaming(simulated(rate_hz=1 / 30), pause_s=0.03):
            listener.wait_for_more("/signals")
            with daemon.full_disk():
                assert "cannot write" in listener.wait_for_latest("/alarm/disk", active=1)["message"]
                listener.wait_for_more("/track", 2)
            listener.wait_for_latest("/alarm/disk", state="normal")
        daemon.stop()
    listener.sync()

    filed = "".join(each.read_text() for each in (daemon.state / "receivers/rx/cggtts").iterdir())
    lines = [row["line"] for track in listener.payloads("/track") for row in track["rows"]]
    assert [line for line in lines if filed.count(line) != 1] == []
    assert "set aside" not in daemon.log


@pytest.mark.parametrize("content", [b'{"version": 1, "pipel', b'{"version": 1, "pipeline": {"alarms": 7}}'])
def test_damaged_state_is_set_aside(tmp_path, broker, listener, port, content):
    daemon = Daemon(tmp_path, port.path, "--broker", broker.url)
    (folder := daemon.state / "receivers/rx").mkdir(parents=True)
    for path in folder / "state.json", daemon.state / "outbox.sqlite":
        path.write_bytes(content * 100 if path.suffix == ".sqlite" else content)
    with daemon, port.streaming(simulated()):
        listener.wait_for_latest("/alarm/no_data", state="normal")
        daemon.wait_for_log("set aside as", 2)
    assert (folder / "state.json.set-aside-1").read_bytes() == content


def test_ephemerides_outlive_a_restart(tmp_path, broker, listener, port):
    epochs = simulated(navigation_every_s=3600)
    daemon = Daemon(tmp_path, port.path, "--broker", broker.url)
    for count in 10, 20:
        with daemon:
            port.write(b"".join(itertools.islice(epochs, 10)))
            wait_for(lambda count=count: len(listener.heard("/clock/G")) == count, "the clocks")
            daemon.stop()
    before, after = listener.payloads("/clock/G")[9:11]
    assert after["time_ns"] == pytest.approx(before["time_ns"], abs=5)


def test_kill_9_just_after_a_track_began_and_just_before_it_is_made_loses_no_track(
    tmp_path, broker, listener, port
):
    start = GpsTime.from_unix(running_or_next(Scenario.start.unix_s() + 1000))
    epochs = simulated(rate_hz=1 / 30, start=start.plus(-45))
    daemon = Daemon(tmp_path, port.path, "--broker", broker.url, prelude=NO_PERIODIC_SAVE)
    state = daemon.state / "receivers/rx/state.json"

    def is_saved(after_s):
        last = state.exists() and StoredPipeline.of(json.loads(state.read_text())["pipeline"]).last_epoch
        return last and round(last.since(start)) == after_s

    for count, after_s in (3, 15), (25, 765):  # up to the track's first epoch, and its last
        with daemon:
            port.write(b"".join(itertools.islice(epochs, count)))
            wait_for(partial(is_saved, after_s), "the state")
    with daemon:
        port.write(next(epochs))
        assert {row["length_s"] for row in listener.wait_for_latest("/track")["rows"]} == {780}


def test_another_receiver_under_the_same_name_inherits_nothing(tmp_path, broker, listener, port):
    daemon, javad = Daemon(tmp_path, port.path, "--broker", broker.url), real("raw/greis/alpha_90s.jps")
    with daemon:
        port.write(b"".join(itertools.islice(simulated(rate_hz=1 / 30, signal_bias_ns={"G1C": 20}), 60)))
        wait_for(lambda: len(listener.heard("/signals")) == 60, "the first receiver")
        daemon.stop()
    learned = (daemon.state / "receivers/rx/state.json").read_bytes()
    with Listener(tmp_path, broker.port) as later, daemon:
        port.write(javad.read_bytes())
        wait_for(lambda: len(later.heard("/satellites")) == 90, "the second receiver")
        daemon.stop()
        live, replayed = later.payloads("/satellites"), results_of_replay(javad)["triblue/lab/rx/satellites"]
    assert all("exchanged" in each["evidence"].pop("receiver") for each in live)
    assert not any(each["evidence"].pop("receiver") for each in replayed)
    # Besides, only the id differs, which tells a link that the receiver was exchanged.
    assert {each.pop("calibration_id") for each in live}.isdisjoint(
        [each.pop("calibration_id") for each in replayed]
    )
    assert live == replayed
    assert "the receiver was ubx" in daemon.log
    assert (daemon.state / "receivers/rx/state.json.set-aside-1").read_bytes() == learned


def test_a_step_of_the_host_clock_changes_no_result_and_raises_no_alarm(tmp_path, broker, listener, port):
    def days_seen():
        return len({status["time"][:10] for status in listener.payloads("/status")})

    with Daemon(tmp_path, port.path, "--broker", broker.url, prelude=STEPPING_CLOCK) as daemon:
        with port.streaming(simulated()):
            listener.wait_for_more("/signals")
            for days in 2, 3:
                daemon.process.send_signal(signal.SIGUSR1)
                wait_for(lambda days=days: days_seen() >= days, "a status with the new date")
        wait_for(lambda: len(listener.heard("/signals")) == port.chunks_streamed, "every epoch")
        daemon.stop()
    listener.sync()

    assert [each for each in listener.heard() if "/alarm/" in each.topic and each.payload["active"]] == []
    replayed = results_of_replay(daemon.state / "receivers/rx/raw")
    assert differing_topics(results(listener.heard()), replayed) == []
