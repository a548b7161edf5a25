"""The serial ports of this host. None is opened."""

from pathlib import Path

from msgspec import Struct
from serial.tools.list_ports import comports

BY_ID = Path("/dev/serial/by-id")


class Port(Struct):
    device: str
    stable_name: str | None  # stays the same after a replug
    description: str | None


def list_ports() -> list[Port]:
    stable = {str(link.resolve()): str(link) for link in sorted(BY_ID.glob("*"))}
    return [
        Port(port.device, stable.get(port.device), _description(port.manufacturer, port.product))
        for port in sorted(comports(), key=lambda port: (port.vid is None, port))
    ]


def _description(*words: str | None) -> str | None:
    return "".join(filter(str.isprintable, " ".join(filter(None, words)))) or None
