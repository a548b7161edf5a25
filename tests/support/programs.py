"""Real programs for tests: triblue itself and Mosquitto, on loopback."""

import shutil
import socket
import subprocess
import sys
import time

import pytest

from tests.support.launcher import launch

TRIBLUE = [sys.executable, "-m", "triblue"]


def triblue(*arguments, cwd=None, check=False, **options):
    """With any further option of `subprocess.run`, it starts from nothing, which takes longer."""
    words = [*map(str, arguments)]
    if options:
        done = subprocess.run([*TRIBLUE, *words], capture_output=True, text=True, cwd=cwd, **options)
    else:
        done = launch(words, cwd)
    assert not (check and done.returncode), done.stderr
    return done


def need(program, package):
    path = shutil.which(program) or shutil.which(program, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        pytest.skip(f"{program} is not installed: sudo apt-get install {package}")
    return path


def free_port():
    """A closed connection lingers on it, so for a minute the kernel gives it to no other test."""
    with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(server.getsockname()):
        server.accept()[0].close()
        return server.getsockname()[1]


def wait_for(condition, what, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """A broker that a test can stop and start again on the same port. Use it as a context manager."""

    def __init__(self, folder, extra_config=""):
        self._program = need("mosquitto", "mosquitto mosquitto-clients")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._config.write_text(
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
            f"max_queued_messages 100000\n{extra_config}"
        )

    def start(self):
        self.process = subprocess.Popen([self._program, "-c", self._config], stderr=subprocess.DEVNULL)
        wait_for(lambda: listening(self.port), "Mosquitto")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
