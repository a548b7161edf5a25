"""The serial ports of this host: which there are, why one cannot be had, and the cure. None is opened."""

import errno
import grp
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct
from serial.tools.list_ports import comports

from triblue_drivers.transports.address import ADDRESS_FORMS, may_hold_login, redact_address

BY_ID = Path("/dev/serial/by-id")
SYSFS_TTY = Path("/sys/class/tty")
# Linux shows NovAtel's own USB ports as ttyUSB, like an adapter, at a nominal rate (usb-serial-simple.c).
_NOVATEL_USB_VENDOR = "09d7"
_CURES = {
    "ModemManager": "install the udev rule from deploy/, or run `sudo systemctl disable --now ModemManager`",
    "gpsd": "run `sudo systemctl disable --now gpsd.socket gpsd`, or give gpsd another port of the receiver",
}
_CURES_BY_NAME = {
    r"[\w.-]+:\d+": "for a receiver on the network, write tcp://{}",
    r"[\w.-]+:\d+/[\w.-]+": "for an NTRIP caster, write ntrip://{}",
    r"(?i)(tcp|ntrips?)(:/|:?//+|;/+)[^/].*": "an address has :// after its first word",
    r"tty[A-Z]+\d+": "write /dev/{}",
    r"(?i)COM\d+:?": "on Linux a port has a name such as /dev/ttyUSB0; `triblue probe` lists them",
    "-": "for a pipe, write /dev/stdin",
}
_MEMORY_DEVICES_MAJOR = 1  # /dev/null and the like, which many programs have open
_TERMINAL_READERS = {"cat", "minicom", "picocom", "screen", "str2str", *_CURES}


class Holder(NamedTuple):
    program: str
    pid: int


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


def is_pseudo_terminal(device: Path) -> bool:
    return device.parent == Path("/dev/pts")


def is_receivers_own_usb(device: Path) -> bool:
    """Such a port has no baud rate: it takes any, and none limits it."""
    if device.name.startswith("ttyACM"):
        return True
    with suppress(OSError):
        # The port lies in an interface, and that in the USB device.
        usb_device = (SYSFS_TTY / device.name / "device").resolve().parent.parent
        return (usb_device / "idVendor").read_text().strip().lower() == _NOVATEL_USB_VENDOR
    return False


def rival_reader(device: Path) -> Holder | None:
    """A process that would take bytes from us although it holds no lock.

    Whoever made a pseudo-terminal keeps it open without reading, so there only known readers count.
    """
    with suppress(OSError):
        if os.major(device.stat().st_rdev) == _MEMORY_DEVICES_MAJOR:
            return None
    rivals = (h for h in _holders(device) if h.program in _TERMINAL_READERS or not is_pseudo_terminal(device))
    return next(rivals, None)


def held_by(source: str, holder: Holder | None) -> str:
    if holder is None:
        return (
            f"{source} is in use by another reader, such as a second triblue, gpsd or ModemManager: "
            f"find it with `sudo fuser -v {source}` and stop it"
        )
    cure = _CURES.get(holder.program, "stop it, since two readers would each get half of the bytes")
    return f"{source} is in use by {holder.program} (process {holder.pid}): {cure}"


def misnamed(source: str) -> str | None:
    """A sentence for a source that does not exist, if its name shows what was meant."""
    if may_hold_login(source):
        return f"{redact_address(source)} is no port, file or address: write {ADDRESS_FORMS}"
    cure = next((cure for form, cure in _CURES_BY_NAME.items() if re.fullmatch(form, source)), None)
    return cure and f"{source} does not exist: {cure.format(source)}"


def open_failure(source: str, device: Path, code: int | None) -> str:
    if may_hold_login(source) and code not in (errno.EACCES, errno.EBUSY) and (mistake := misnamed(source)):
        return mistake
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.ENOTDIR):
        cure = "plug the receiver in, or check the name; `triblue probe` lists the ports"
        if not device.is_relative_to("/dev"):  # it may be meant for a folder, or for a link to a port
            cure = "plug the receiver in, mount the share, or check the name"
        return misnamed(source) or f"{source} does not exist: {cure}"
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"permission denied for {source}: run `sudo usermod -aG {_group(device)} $USER` and log in again"
        )
    if code in (errno.EBUSY, errno.EAGAIN):
        return held_by(source, None)
    cause = os.strerror(code) if code else "it is not a serial port"
    return f"{source} cannot be opened ({cause}): `triblue probe` lists the ports"


def _group(device: Path) -> str:
    with suppress(OSError, KeyError):
        if group_id := device.stat().st_gid:
            return grp.getgrgid(group_id).gr_name
    return "dialout"


def _holders(device: Path) -> list[Holder]:
    """Processes that have the device open for reading. Those of other users are visible only to root."""
    holders = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if any(_reads(descriptor, device) for descriptor in (process / "fd").iterdir()):
                program = (process / "comm").read_text(errors="replace").strip()
                holders.append(Holder(program, int(process.name)))
    return holders


def _reads(descriptor: Path, device: Path) -> bool:
    try:
        # The link's own permission bits show how the file was opened.
        return descriptor.readlink() == device and bool(descriptor.lstat().st_mode & 0o400)
    except OSError:
        return False
