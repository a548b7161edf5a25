"""The daily RINEX pair of the real daemon."""

import itertools
import subprocess

import numpy as np

from tests.support.daemon import Daemon
from tests.support.programs import need, triblue, wait_for
from tests.support.station import simulated
from triblue.cggtts.reader import read_cggtts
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
