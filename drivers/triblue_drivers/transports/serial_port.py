"""A serial port, opened exclusively, raw and without echo. Opening it writes nothing and discards nothing."""

import asyncio
import fcntl
import os
import termios
from contextlib import suppress
from pathlib import Path

import serial
import serial_asyncio_fast

from triblue_drivers.transports import devices
from triblue_drivers.transports.base import CHUNK_BYTES, KeepingReader, Transport
from triblue_drivers.transports.errors import TransportError

# Most likely first.
BAUD_RATES = (115_200, 38_400, 9_600, 460_800, 230_400, 57_600, 921_600, 19_200, 4_800)
_QUEUED_BITS = 100_000  # every ephemeris at once


class _Port(serial.Serial):
    """Starts at the rate that the port already has, unless it is given one."""

    def __init__(self, device: Path, baud: int | None) -> None:
        self._keep_rate = baud is None
        super().__init__(str(device), baud or BAUD_RATES[0], exclusive=True, timeout=0, write_timeout=0)

    def _reconfigure_port(self, force_update: bool = False) -> None:
        if self._keep_rate:
            self._keep_rate = False
            with suppress(termios.error):
                speed = termios.tcgetattr(self.fd)[4]  # type: ignore[arg-type]
                known = (rate for rate in BAUD_RATES if getattr(termios, f"B{rate}", None) == speed)
                self._baudrate = next(known, BAUD_RATES[0])
        super()._reconfigure_port(force_update)  # type: ignore[misc]

    def _reset_input_buffer(self) -> None:
        """pyserial calls this on opening, which would drop the bytes that already wait."""


class _WideTransport(serial_asyncio_fast.SerialTransport):
    """The library's own 1 kB per turn of the loop is too little for a 50 Hz receiver beside busy ones."""

    def __init__(
        self, loop: asyncio.AbstractEventLoop, protocol: asyncio.Protocol, port: serial.Serial
    ) -> None:
        super().__init__(loop, protocol, port)
        self._max_read_size = CHUNK_BYTES


class SerialTransport(Transport):
    def __init__(self, name: str, port: serial.Serial) -> None:
        loop, reader = asyncio.get_running_loop(), KeepingReader()
        protocol = asyncio.StreamReaderProtocol(reader)
        transport = _WideTransport(loop, protocol, port)
        super().__init__(name, reader, asyncio.StreamWriter(transport, protocol, reader, loop))
        self._port = port
        device = Path(port.port or "")
        self.is_usb_modem = devices.is_receivers_own_usb(device)
        self.rate_limits = not (self.is_usb_modem or devices.is_pseudo_terminal(device))

    @property
    def queue_s(self) -> float:
        return _QUEUED_BITS / self.baud if self.rate_limits else 0.0

    @property
    def baud(self) -> int:
        return self._port.baudrate

    def try_baud(self, rate: int) -> None:
        """Changes the rate, unless the adapter cannot do that one or has gone."""
        with suppress(OSError, ValueError, termios.error):
            self._port.baudrate = rate


async def open_serial(source: str, baud: int | None) -> SerialTransport:
    # Resolved at each attempt: after a replug, a by-id symlink may point to another device.
    device = Path(os.path.realpath(source))  # noqa: ASYNC240
    # Asked first, because opening would change the other reader's port settings.
    if rival := await asyncio.to_thread(devices.rival_reader, device):
        raise TransportError(devices.held_by(source, rival))
    return SerialTransport(source, _open(source, device, baud))


def _open(source: str, device: Path, baud: int | None) -> serial.Serial:
    try:
        port = _Port(device, baud)
    except (ValueError, OverflowError, termios.error):
        raise TransportError(
            f"{source} cannot run at {baud} baud: leave the rate out to have it found"
        ) from None
    except OSError as error:
        raise TransportError(devices.open_failure(source, device, error.errno)) from None
    # This also keeps out programs that ignore locks. On a pseudo-terminal it would outlive a killed process.
    if not devices.is_pseudo_terminal(device):
        with suppress(OSError):
            fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
    return port
