"""The raw archive as the real daemon writes it: its set-up, its cuts and its age."""

import itertools
import subprocess

import pytest

from tests.support.daemon import Daemon
from tests.support.data import real
from tests.support.decoding import comparable, epochs_of, fed, frames_in, of_kind
from tests.support.programs import need, wait_for
from tests.support.station import config_file, receivers_bytes, results, results_of_replay, simulated
from triblue.simulator import Scenario, SimulatedReceiver
from triblue_drivers.events import RecordedSetup
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.stream.decoder import StreamDecoder

RAW = "receivers/rx/raw"
CLOCK_40_DAYS_ON = "import time\nreal = time.time\ntime.time = lambda: real() + 40 * 86_400"


def record(tmp_path, port, listener, data, *arguments, **more):
    with Daemon(tmp_path, *arguments, **more) as daemon:
        daemon.wait_for_log("is open")
        listener.wait_for_latest("/status", bytes=0)
        port.write(data)
        listener.wait_for_latest("/status", bytes=len(data))
        daemon.stop()
    listener.sync()
    return daemon


def converted(path, form):
    """The epochs of RTKLIB's RINEX."""
    rinex = path.with_suffix(".obs")
    command = [need("convbin", "rtklib"), "-r", form, "-tr", "2022/12/13", "01:00:00", "-o", rinex, path]
    subprocess.run(command, check=True, capture_output=True, timeout=60)
    return rinex.read_text().partition("END OF HEADER")[2]


@pytest.mark.parametrize(
    ("recording", "form"),
    [
        ("greis/alpha_90s.jps", "javad"),
        ("ubx/f9p_75s_nav.ubx", "ubx"),
        ("novatel/oem729_rangecmp.gps", "nov"),
        ("rtcm3/oem729_msm7.rtcm3", "rtcm3"),
        ("sbf/mosaic_12s.sbf", "sbf"),
    ],
)
def test_files_are_cut_between_frames_and_each_begins_with_the_set_up(
    tmp_path, broker, listener, port, recording, form
):
    data = real(f"raw/{recording}").read_bytes()[:150_000]
    data = b"".join(data.rpartition(frames_in(data)[-1])[:2])  # a cut frame upsets convbin's second pass
    config = config_file(tmp_path, broker.url, "delays.cable_ns = 12.5", rx=port.path)
    config.write_text(config.read_text() + f"[archive]\nmax_size_mb = {1.5 * len(data) / 1e6}\n")
    archive = record(tmp_path, port, listener, data, "--config", config).state / RAW
    files = [path.read_bytes() for path in sorted(archive.iterdir())]
    assert len(files) > 5 and all(each.startswith(b"$PTBLS,1,") for each in files)
    assert all("12.5" in of_kind(RecordedSetup, fed(each)[1])[0].text for each in files)
    assert receivers_bytes(archive) == data
    assert comparable(epochs_of(*files)) == comparable(epochs_of(data))
    plain, joined = StreamDecoder(), StreamDecoder()
    plain.feed(data), joined.feed(b"".join(files))
    assert [joined.counters[name] - plain.counters[name] for name in ("bad_frames", "junk_bytes")] == [0, 0]
    (tmp_path / "sent.raw").write_bytes(data)
    (tmp_path / "archived.raw").write_bytes(b"".join(files))
    assert converted(tmp_path / "archived.raw", form) == converted(tmp_path / "sent.raw", form) != ""


def test_replay_without_flags_gives_what_the_daemon_gave_across_a_change_of_config(
    tmp_path, broker, listener, port
):
    epochs = simulated()
    keys = f'position = {list(Scenario().position_m)}\nclock = "external"\ndelays.cable_ns = '
    for cable_ns in 10, 110:
        config = config_file(tmp_path, broker.url, keys + str(cable_ns), rx=port.path)
        data = b"".join(itertools.islice(epochs, 30))
        daemon = record(tmp_path, port, listener, data, "--config", config)
    live, replayed = (
        each["triblue/lab/rx/clock/G"]
        for each in (results(listener.heard()), results_of_replay(daemon.state / RAW))
    )
    assert len(live) == len(replayed) == 60
    assert live[:30] == replayed[:30]
    assert live[29]["time_ns"] - live[59]["time_ns"] == pytest.approx(100, abs=3)
    for name in "time_pair_ns", "time_ns", "lab_clock", "caveats":
        assert [each[name] for each in replayed] == pytest.approx([each[name] for each in live], abs=0.1)


def test_an_exchange_and_its_acceptance_are_in_the_archive(tmp_path, broker, listener, port):
    first, second = (SimulatedReceiver(Scenario(protocol=name)) for name in ("ubx", "greis"))
    record(
        tmp_path,
        port,
        listener,
        b"".join(map(first.epoch_bytes, range(5))),
        port.path,
        "--broker",
        broker.url,
    )
    with Daemon(tmp_path, port.path, "--broker", broker.url) as daemon:
        daemon.wait_for_log("is open")
        port.write(b"".join(map(second.epoch_bytes, range(120, 130))))
        listener.wait_for_latest("/alarm/receiver_change", active=True)
        listener.publish("triblue/lab/rx/command", '{"action": "accept", "kind": "receiver_change"}')
        listener.wait_for_latest("/alarm/receiver_change", active=False)
        port.write(b"".join(map(second.epoch_bytes, range(130, 135))))
        wait_for(lambda: len(listener.heard("/signals")) >= 19, "the epochs")
        daemon.stop()
    listener.sync()
    live, replayed = (
        [clock["caveats"] for clock in each["triblue/lab/rx/clock/G"]]
        for each in (results(listener.heard()), results_of_replay(daemon.state / RAW))
    )
    assert live[10] != live[-1]
    assert replayed == live


def test_only_the_datas_time_removes_files(tmp_path, broker, listener, port):
    def epochs(week, indices):
        receiver = SimulatedReceiver(Scenario(protocol="ubx", signals=("G1C",), start=GpsTime(week, 0.0)))
        return b"".join(map(receiver.epoch_bytes, indices))

    arguments = port.path, "--broker", broker.url
    archive = tmp_path / "state" / RAW
    archive.mkdir(parents=True)
    old = [archive / f"0000000{number}-20260104T000000Z.v1.raw" for number in (1, 2)]
    for path in old:
        path.write_bytes(epochs(2400, range(20)))
    data = epochs(2400, range(100, 160)) + epochs(2500, range(3))
    record(tmp_path, port, listener, data, *arguments, prelude=CLOCK_40_DAYS_ON)
    assert all(path.exists() for path in old)
    daemon = record(tmp_path, port, listener, epochs(2500, range(60)), *arguments)
    assert not old[0].exists()
    assert f"removed {old[0]}" in daemon.log
