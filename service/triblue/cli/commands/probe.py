"""`triblue probe`: what is on a port, or which ports there are."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from triblue.cli import flag_values, options, station_options
from triblue.config.sense import Limits
from triblue_drivers.errors import InputError

if TYPE_CHECKING:
    from triblue_drivers.control.probe import Findings

app = typer.Typer()

_CLOCKS = {
    "steered": "steered to GNSS time, so time results do not show the lab's clock",
    "external": "external",
    "free": "free-running on its own oscillator, so time results do not show the lab's clock",
}
_SMOOTHING = {True: "on, which hides fast multipath", False: "off"}
_WAIT = Limits(0.01, 3600, "s")


@app.command()
def probe(
    device: Annotated[
        str | None,
        typer.Argument(help="A serial device, tcp://host:port or ntrip://...  [default: list ports]"),
    ] = None,
    baud: station_options.Baud = None,
    wait: Annotated[float, typer.Option(metavar="S", help="How long to wait for measurements.")] = 5.0,
    listen_only: Annotated[bool, typer.Option("--listen-only", help="Send not even a query.")] = False,
    as_json: options.Json = False,
) -> None:
    """Tell what receiver is on a port, without changing it. With no device, list the ports."""
    if not device:
        _print_ports(as_json)
        return
    import asyncio

    import msgspec

    from triblue_drivers.control import probe as probing
    from triblue_drivers.transports.address import redact_address

    flag_values.check_number(wait, "--wait", _WAIT)
    if "://" not in device and (Path(device).is_file() or Path(device).is_dir()):
        raise InputError(
            f"{device} is not a port: read a recording with `triblue decode` or `triblue analyze`"
        )
    if sys.stderr.isatty():
        print(f"Listening to {redact_address(device)} ...", file=sys.stderr)
    found = asyncio.run(probing.probe(device, baud=baud, wait_s=wait, ask=not listen_only))
    print(msgspec.json.encode(found).decode() if as_json else _table(found))
    if found.missing:
        raise typer.Exit(1)


def _table(found: "Findings") -> str:
    rows = {
        "protocol": found.protocol,
        "model": found.model,
        "firmware": found.firmware,
        "serial number": found.serial_number,
        "clock": found.clock and _CLOCKS[found.clock],
        "code smoothing": None if found.code_smoothing is None else _SMOOTHING[found.code_smoothing],
        "interval": found.interval_s and f"{found.interval_s:g} s",
    }
    lines = [("baud rate", str(found.baud))] if found.baud else []
    lines += [(name, value or "not told") for name, value in rows.items()] if found.protocol else []
    for at, system in enumerate(dict.fromkeys(name[0] for name in found.signals)):
        counts = (f"{name} ({count})" for name, count in found.signals.items() if name[0] == system)
        lines.append(("" if at else "signals (sats)", "  ".join(counts)))
    lines += [("note", note) for note in found.notes]
    return "\n".join([*(f"{name:16}{value}" for name, value in lines), _verdict(found)])


def _verdict(found: "Findings") -> str:
    if found.missing:
        return f"No measurements: {found.missing}."
    if found.gps_l5_missing:
        return (
            f"{found.gps_l5_missing}.\n`triblue run` works without it, but GPS then has no third frequency."
        )
    return "Ready for `triblue run`."


def _print_ports(as_json: bool) -> None:
    import msgspec

    from triblue_drivers.transports.devices import list_ports

    ports = list_ports()
    if as_json:
        print(msgspec.json.encode({"ports": ports}).decode())
        return
    for port in ports:
        print("  ".join(filter(None, (f"{port.device:14}", port.description, port.stable_name))).rstrip())
    if not ports:
        print("No serial port was found. Plug the receiver in, or try `triblue demo`.")
