"""The broker that runs when none is given: rumqttd on loopback, in a child that ends with this process."""

import asyncio
import contextlib
import errno
import socket
import subprocess
import sys

from triblue.mqtt.endpoint import LOOPBACK
from triblue.mqtt.session import MAX_PAYLOAD_BYTES
from triblue_drivers.errors import InputError

_START_S = 30.0

# The log holds 4 x 2 MB per filter, which bounds what a stalled subscriber costs.
_CONFIG = """
id = 0
[router]
max_connections = 1000
max_outgoing_packet_count = 10000
max_segment_size = 2000000
max_segment_count = 4
[v4.1]
name = "v4"
listen = "{host}:{port}"
next_connection_delay_ms = 1
[v4.1.connections]
connection_timeout_ms = 10000
max_payload_size = {payload_bytes}
max_inflight_count = 500
dynamic_filters = true
"""

# The child's stdin is a pipe from the parent, so it ends when the parent does, even by kill -9.
# It ignores the signals that reach the whole group, so that the daemon can still flush to it.
_CHILD = """
import logging, os, signal, sys, tempfile
for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
    signal.signal(number, signal.SIG_IGN)
logging.disable()
from iotcore.iotcore import IotCoreBroker
config, host, port, payload_bytes = sys.argv[1:]
try:
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        print(config, file=file, flush=True)
        broker = IotCoreBroker(config_path=file.name)
except OSError:  # a full disk: go on with the library's own queue sizes
    broker = IotCoreBroker(listen=host, port=int(port), max_payload_size=int(payload_bytes))
broker.start()
sys.stdin.buffer.read()
os._exit(0)
"""


class EmbeddedBroker:
    def __init__(self, port: int) -> None:
        self._port = port
        self._child: subprocess.Popen[bytes] | None = None

    async def start(self) -> None:
        """Returns once it listens. Raises InputError if the port cannot be had."""
        self._check_port()
        child = self._child = self._spawn()
        deadline_s = asyncio.get_running_loop().time() + _START_S
        while not self._listening():
            if child.poll() is not None or asyncio.get_running_loop().time() > deadline_s:
                self.stop()
                raise InputError("the embedded broker did not start: run Mosquitto and give --broker")
            await asyncio.sleep(0.02)

    async def keep_running(self) -> None:
        """Starts the child again whenever it dies."""
        while True:
            await asyncio.sleep(1)
            if self._child is None or self._child.poll() is not None:
                self.stop()
                await self.start()

    def stop(self) -> None:
        if self._child:
            self._child.kill()
            self._child.communicate()
            self._child = None

    def _spawn(self) -> subprocess.Popen[bytes]:
        config = _CONFIG.format(host=LOOPBACK, port=self._port, payload_bytes=MAX_PAYLOAD_BYTES)
        arguments = config, LOOPBACK, str(self._port), str(MAX_PAYLOAD_BYTES)
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD, *arguments], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
        )

    def _check_port(self) -> None:
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((LOOPBACK, self._port))
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise InputError(
                        f"the embedded broker cannot use port {self._port} ({error.strerror}): "
                        "choose another with --mqtt-port"
                    ) from None
                raise InputError(
                    f"port {self._port} is taken, so the embedded broker cannot start: choose another with "
                    f"--mqtt-port or, if a broker runs there, use it with --broker mqtt://{LOOPBACK}:{self._port}"
                ) from None

    def _listening(self) -> bool:
        with contextlib.suppress(OSError), socket.create_connection((LOOPBACK, self._port), timeout=0.2):
            return True
        return False
