"""Freezes a state folder of the current version, from simulated receivers: `python -m tests.storage.freeze`.

Run it before a release that has a new version of the state. It replaces that version's folder beside this
file, so never run it for a version that is released.
"""

import itertools
import shutil
import socket
import tempfile
from pathlib import Path

from tests.support.daemon import Daemon, Listener, Terminal
from tests.support.programs import Mosquitto, free_port, triblue, wait_for
from tests.support.station import simulated
from tests.support.uploads import SimulatedUploads, stored_records
from triblue.storage.migration.steps import VERSION

EPOCHS = 80  # 30 s apart: two whole tracks and a part of the third
SIGNALS = "G1C", "G2L", "G5Q"
CONFIG = """station = "frozen"

[[receiver]]
name = "a"
source = "port-a"

[[receiver]]
name = "b"
source = "port-b"

[[receiver]]
name = "uploads"
source = "uploads"

[[link]]
name = "a-b"
a = "a"
b = "b"
"""


def write_uploads(folder):
    """RINEX, and CGGTTS as if the receiver had made it."""
    uploads = SimulatedUploads(EPOCHS // 2, start_h=24, signals=SIGNALS)
    folder.mkdir()
    (folder / "nav.rnx").write_bytes(uploads.navigation())
    (folder / "obs.rnx").write_bytes(uploads.observations())
    done = triblue("cggtts", "write", folder, "--out", folder.with_name("own"))
    assert done.returncode == 0, done.stderr
    folder.with_name("own").rename(folder / "own")


def write_state(folder, env=None):
    """Runs a daemon in `folder`, and stops it while records, tracks and notifications still wait."""
    write_uploads(folder / "uploads")
    (in_the_way := folder / "state/receivers/a/cggtts").parent.mkdir(parents=True)
    in_the_way.touch()  # so that a's tracks cannot be filed
    epochs = {name: simulated(rate_hz=1 / 30, signals=SIGNALS, seed=seed) for seed, name in enumerate("ab")}
    with (
        socket.socket() as refusing,
        Terminal(folder / "port-a") as a,
        Terminal(folder / "port-b") as b,
        Mosquitto(folder) as broker,
        Listener(folder, broker.port) as listener,
    ):
        refusing.bind(("127.0.0.1", 0))  # so that the notifications can reach nobody else
        notify = f'[notify]\nurls = ["json://127.0.0.1:{refusing.getsockname()[1]}/hook"]\n'
        (folder / "station.toml").write_text(CONFIG + notify)
        arguments = "--config", folder / "station.toml", "--broker", broker.url
        with Daemon(folder, *arguments, http=f"127.0.0.1:{free_port()}", env=env) as daemon:
            listener.wait_for_latest("/link/a-b/status")
            for name in epochs:
                listener.wait_for_latest(f"/{name}/status", state="waiting")
            wait_for(lambda: listener.heard("/uploads/track"), "the folder's tracks")
            stream({"a": a, "b": b}, epochs, listener)
            listener.wait_for_latest("/a/alarm/disk", state="active")
            listener.publish("triblue/frozen/a/command", '{"action": "acknowledge", "kind": "disk"}')
            listener.wait_for_latest("/a/alarm/disk", state="acknowledged")
            broker.kill()
            a.write(b"".join(itertools.islice(epochs["a"], EPOCHS // 2)))
            wait_for(lambda: stored_records(daemon.state, "/a/track"), "a track that waits")
            daemon.stop()
    in_the_way.unlink()


def stream(ports, epochs, listener):
    """Neither port gets far ahead, so that the link has both sides of each epoch."""

    def heard():
        return min(len(listener.heard(f"/{name}/signals")) for name in ports)

    for count in range(EPOCHS):
        for name, port in ports.items():
            port.write(next(epochs[name]))
        wait_for(lambda count=count: heard() >= count - 2, "the epochs' results")


def main():
    frozen = Path(__file__).with_name(f"version_{VERSION}")
    with tempfile.TemporaryDirectory() as folder:
        write_state(Path(folder))
        shutil.rmtree(frozen, ignore_errors=True)
        results = shutil.ignore_patterns("raw", "rinex", "cggtts")
        shutil.copytree(Path(folder, "state"), frozen / "state", ignore=results)
    (frozen / "station.toml").write_text(CONFIG)
    print(f"wrote {frozen}")


if __name__ == "__main__":
    main()
