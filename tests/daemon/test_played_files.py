"""A played file is shown, and changes nothing that is stored."""

import contextlib
import itertools
import shutil
import sqlite3
from pathlib import Path

import pytest

from tests.support.daemon import Daemon
from tests.support.dashboard import Served
from tests.support.programs import triblue, wait_for
from tests.support.station import config_file, simulated
from triblue.simulator import Scenario

EPOCHS = 40
POSITION = f"position = {list(Scenario().position_m)}"


def capture(count=EPOCHS, **scenario):
    return b"".join(itertools.islice(simulated(signals=("G1C", "G2L"), **scenario), count))


def clock_ns(served, source="lab/rx"):
    traces = served.api("traces", source=source, topic="clock/G")["traces"]
    return traces["G"]["time_ns"] if traces else []


def content(path):
    if path.suffix != ".sqlite":
        return path.read_bytes()
    with contextlib.closing(sqlite3.connect(path)) as database:
        return list(database.iterdump())


def stored(state):
    files = (path for path in state.rglob("*") if path.is_file() and "played" not in path.parts)
    return {path: content(path) for path in files if not path.name.endswith(("-wal", "-shm"))}


def test_played_files_are_shown_each_alone_and_the_live_history_stays(tmp_path, broker, listener, port):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (short := tmp_path / "short.ubx").write_bytes(capture(20))
    with Served(elsewhere, "dashboard", "--broker", broker.url) as standalone:

        def shown_by_both(served, count):
            for each in served, standalone:
                wait_for(lambda each=each: len(clock_ns(each)) == count, f"{count} epochs")
            assert clock_ns(served) == clock_ns(standalone)
            return clock_ns(served)

        with Served(tmp_path, "run", port.path, "--broker", broker.url) as live:
            wait_for(lambda: "is open" in live.log.read_text(), "the port")
            port.write(capture())
            live_ns = shown_by_both(live, EPOCHS)
        before = stored(tmp_path / "state")
        flags = "--broker", broker.url, "--speed", 20, "--cable-delay"
        for path, cable_ns, count in (tmp_path / "archive.raw", 100, EPOCHS), (short, 200, 20):
            if not path.exists():
                shutil.copy(next((tmp_path / "state/receivers/rx/raw").iterdir()), path)
            with Served(tmp_path, "run", path, *flags, cable_ns) as played:
                wait_for(lambda played=played: "has ended" in played.log.read_text(), "the end")
                wait_for(lambda count=count: len(clock_ns(standalone)) == count, "the played epochs")
                for each in played, standalone:
                    assert clock_ns(each)[-1] == pytest.approx(live_ns[count - 1] - cable_ns, abs=0.01)
            assert stored(tmp_path / "state") == before
        with Served(tmp_path, "run", port.path, "--broker", broker.url) as live:
            assert shown_by_both(live, EPOCHS) == live_ns


def test_the_daemons_own_folders_are_played_and_not_watched(tmp_path, broker, port):
    with Daemon(tmp_path, port.path, "--broker", broker.url, "--cable-delay", 5) as live:
        live.wait_for_log("is open")
        port.write(capture(70, rate_hz=1 / 30))
        wait_for(lambda: list(live.state.glob("receivers/rx/cggtts/G*")), "a track")
        live.stop()
    before = stored(live.state)
    for name in "raw", "rinex":
        flags = "--broker", broker.url, "--speed", 0, "--cable-delay", 100
        with Daemon(tmp_path, live.state / "receivers/rx" / name, *flags) as played:
            played.wait_for_log("cable 100 ns, reference 0 ns; in place of the recorded")
            played.wait_for_log("has ended after")
            played.stop()
        assert stored(live.state) == before


def test_from_and_to_play_a_part_of_a_file_and_refuse_a_port(tmp_path, broker, listener, port):
    (path := tmp_path / "capture.ubx").write_bytes(capture())
    start, end = (Scenario().start.plus(at_s).iso_utc() for at_s in (10, 25))
    with Daemon(tmp_path, path, "--broker", broker.url, "--speed", 0, "--from", start, "--to", end) as daemon:
        daemon.wait_for_log("has ended after 15 epochs")
        listener.wait_for_latest("rx/status", epochs=15)
    assert listener.payloads("rx/signals")[0]["time"] == start
    refused = triblue("run", port.path, "--from", start)
    assert refused.returncode == 2 and "rx plays none" in refused.stderr


def test_played_sides_leave_the_links_notifications_and_waiting_records_alone(tmp_path, broker, listener):
    shutil.copytree(Path(__file__).parents[1] / "storage/version_2/state", tmp_path / "state")
    (path := tmp_path / "played.ubx").write_bytes(capture())
    config = config_file(tmp_path, broker.url, f"{POSITION}\nspeed = 20", a=path, b=path)
    config.write_text(config.read_text() + '[[link]]\nname = "a-b"\na = "a"\nb = "b"\n')
    before = stored(tmp_path / "state")
    with Daemon(tmp_path, "--config", config) as daemon:
        daemon.wait_for_log("has ended", 2)
        listener.wait_for_more("/link/a-b/epoch/G", 0 if listener.heard("/link/a-b/epoch/G") else 1)
        daemon.stop()
    after = stored(tmp_path / "state")
    assert {path: after[path] for path in before} == before
    assert listener.payloads("/link/a-b/status")[-1]["playback_id"] > 0
    assert not [each for each in listener.heard() if "/frozen/" in each.topic]


def test_beside_a_live_receiver_only_its_records_are_kept(tmp_path, broker, listener, port):
    (path := tmp_path / "played.ubx").write_bytes(capture(70, rate_hz=1 / 30))
    config = config_file(tmp_path, broker.url, f"{POSITION}\nspeed = 0", live=port.path, played=path)
    with Daemon(tmp_path, "--config", config) as daemon:
        daemon.wait_for_log("is open")
        port.write(path.read_bytes())
        wait_for(lambda: listener.heard("/live/track") and listener.heard("/played/track"), "tracks")
        daemon.stop()
    kept = "".join(content(daemon.state / "outbox.sqlite"))
    assert "lab/live/track" in kept and "played" not in kept
    assert listener.payloads("/live/status")[-1]["playback_id"] == 0
