"""The daily RINEX pair of the real daemon."""

import itertools
import subprocess

import numpy as np
import pytest

from tests.pipeline.test_recorded_setup import counted_epochs, written
from tests.support.daemon import Daemon
from tests.support.programs import need, triblue, wait_for
from tests.support.station import config_file, simulated
from triblue import read_cggtts
from triblue.simulator import Scenario
from triblue_drivers.epoch import Epoch
from triblue_drivers.files.recording import Recording


def test_the_pair_is_whole_across_restarts_and_gives_a_position_and_the_tracks(
    tmp_path, broker, listener, port
):
    daemon, epochs = Daemon(tmp_path, port.path, "--broker", broker.url), simulated(rate_hz=1 / 10)
    folder = daemon.state / "receivers/rx/rinex"

    def filed_tags_s():
        events = (event for path in folder.glob("*_MO.rnx") for event in Recording(path))
        return [round(event.time.since(Scenario.start)) for event in events if isinstance(event, Epoch)]

    for count, end in (70, Daemon.stop), (140, Daemon.kill), (210, Daemon.stop):
        with daemon:
            port.write(b"".join(itertools.islice(epochs, 70)))
            wait_for(lambda count=count: len(listener.heard("/signals")) == count, "the epochs")
            if end is Daemon.kill:
                wait_for(lambda: filed_tags_s()[-1] == 1380, "the next write")
            end(daemon)
    assert filed_tags_s() == list(range(0, 2100, 30))

    (observations,), (navigation,) = folder.glob("*_01D_30S_MO.rnx"), folder.glob("*_01D_MN.rnx")
    (options := tmp_path / "rtk.conf").write_text("pos1-ionoopt=brdc\npos1-tropopt=saas\n")
    command = [need("rnx2rtkp", "rtklib"), "-k", options, "-p", "0", "-e", observations, navigation]
    solved = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    positions_m = [line.split()[2:5] for line in solved.splitlines() if not line.startswith("%")]
    assert np.linalg.norm(np.array(positions_m, float).mean(axis=0) - Scenario.position_m) < 5

    assert triblue("cggtts", "write", folder, "--out", tmp_path / "days").returncode == 0
    starts = [
        {line.sttime for path in each.glob("G*") for line in read_cggtts(path).lines}
        for each in (tmp_path / "days", daemon.state / "receivers/rx/cggtts")
    ]
    assert starts[0] >= starts[1] != set()


def tracks_in(folder):
    """REFSYS and what the header says of the set-up, by start, satellite and signal."""
    found = {}
    for file in map(read_cggtts, folder.glob("G*")):
        keys = zip(file.column("sttime"), file.column("sat"), file.column("signal"), strict=True)
        found |= {
            key: (refsys_ns, file.header.cable_ns)
            for key, refsys_ns in zip(keys, file.column("refsys_ns"), strict=True)
        }
    return found


def test_rinex_with_a_counter_gives_the_daemons_tracks_without_flags_and_with_the_config(
    tmp_path, broker, port
):
    keys = f"""position = {list(Scenario.position_m)}
speed = 0
delays = {{ internal_ns = {{ G1C = 5.0, G2L = 5.0 }}, cable_ns = 10 }}
counter = {{ source = "{port.path}", delay_ns = 5.1, pulse_advance_ns = 50 }}"""
    config = config_file(tmp_path, broker.url, keys, rx=written(tmp_path, counted_epochs(range(1800))))
    with Daemon(tmp_path, "--config", config) as daemon:
        wait_for(lambda: any(daemon.state.rglob("GZ*")), "a track")
        daemon.stop()
    (observations,), (day_file,) = daemon.state.rglob("*_MO.rnx"), daemon.state.rglob("GZ*")
    wanted = tracks_in(day_file.parent)
    assert np.mean([value[0] for key, value in wanted.items() if key[2] == "L3P"]) == pytest.approx(
        35 + 44.9, abs=0.5
    )
    for name, flags in ("bare", ()), ("configured", ("--config", config)):
        done = triblue("cggtts", "write", observations.parent, "--out", tmp_path / name, *flags)
        assert done.returncode == 0, done.stderr
        found = tracks_in(tmp_path / name)
        for key, value in wanted.items():
            assert found[key] == pytest.approx(value, abs=0.11), key  # the last digit
