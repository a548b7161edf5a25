"""Septentrio. The set-up takes an SBF stream that nobody uses, as the others may feed the lab's logs."""

import re
from contextlib import suppress

from triblue_drivers.control.dialogue import Dialogue, Refused, Unanswered, Vendor, quoted, refused_of
from triblue_drivers.control.login import SEPTENTRIO_PROMPT
from triblue_drivers.events import ReceiverInfo

_REPLY = re.compile(rb"\$(R[:;?!]|E:) ")
_STREAM = re.compile(rb"SBFOutput, *(Stream\d+), *(\w+), *([\w+]+), *(\w+)")
_NAVIGATION = (
    "GPSNav", "GPSIon", "GLONav", "GALNav", "BDSNav", "QZSNav", "GPSUtc", "GALUtc", "BDSUtc",
    "ReceiverSetup",
)  # fmt: skip
_FURTHER = ("MeasExtra", "EndOfMeas", "PVTCartesian", "ReceiverStatus", "RFStatus")
# GPS L5 is still flagged unhealthy. The receiver's own solution goes on leaving it out.
_L5_COMMANDS = ("setHealthMask, Tracking, off", "setSignalTracking, +GPSL5")
_IDENTITY = {
    "model": rb'<hwplatform\s+product="([^"]+)"',
    "firmware": rb'<firmware\s+version="([^"]+)"',
    "serial_number": rb'\sserialnr="([^"]+)"',
}


def _reply(heard: bytes) -> tuple[bytes, bytes, bytes] | None:
    """Its kind, its text and the connection's name."""
    if (start := _REPLY.search(heard)) and (prompt := SEPTENTRIO_PROMPT.search(heard, start.end())):
        return start[1], heard[start.end() : prompt.start()], prompt[1]
    return None


async def _command(dialogue: Dialogue, command: str) -> tuple[bytes, str]:
    """The reply's text and the connection's name."""
    if not (reply := await dialogue.ask(f"{command}\r".encode(), _reply)):
        raise Unanswered(command)
    kind, text, connection = reply
    if kind in (b"R?", b"E:"):
        cure = "; give a login, as in tcp://user:password@host:port" if b"Not authorized" in text else ""
        raise Refused(command, quoted(text) + cure)
    return text, connection.decode()


def _command_for_stream(table: bytes, connection: str) -> tuple[str, str]:
    """The stream to use, and the command that gives it the measurements."""
    streams = [[field.decode() for field in fields] for fields in _STREAM.findall(table)]
    for stream, target, blocks, interval in streams:
        # A second stream would send every epoch twice.
        if target == connection and "MeasEpoch" in blocks.split("+") and interval != "off":
            return stream, f"setSBFOutput, {stream}, {connection}, +MeasEpoch"
    for stream, target, _, _ in reversed(streams):
        if target == "none":
            return stream, f"setSBFOutput, {stream}, {connection}, MeasEpoch, sec1"
    raise Refused("setSBFOutput", "every SBF stream is in use: free one")


async def _set_up(dialogue: Dialogue) -> list[str]:
    table, connection = await _command(dialogue, "getSBFOutput")
    stream, command = _command_for_stream(table, connection)
    await _command(dialogue, command)
    with suppress(Refused):  # SBF is allowed unless someone has switched it off
        await _command(dialogue, f"setDataInOut, {connection}, , +SBF")
    refused = await refused_of(
        _FURTHER + _NAVIGATION, lambda block: _command(dialogue, f"setSBFOutput, {stream}, , +{block}")
    )
    with suppress(Refused):  # only spares the wait for the next broadcast
        stored = "+".join(block for block in _NAVIGATION if block not in refused)
        await _command(dialogue, f"exeSBFOnce, {connection}, {stored}")
    return refused


async def _enable_l5(dialogue: Dialogue) -> None:
    for command in _L5_COMMANDS:
        await _command(dialogue, command)


async def _describe(dialogue: Dialogue) -> ReceiverInfo:
    """Clock and smoothing are told with the measurements."""
    text, _ = await _command(dialogue, "lstInternalFile, Identification")
    model, firmware, serial_number = (
        quoted(found[1]) if (found := re.search(pattern, text)) else None for pattern in _IDENTITY.values()
    )
    return ReceiverInfo(model=model, firmware=firmware, serial_number=serial_number)


VENDOR = Vendor(
    name="Septentrio",
    protocol="sbf",
    # Ten S make a port take commands again that has latched on another input, such as corrections.
    greeting=b"\rSSSSSSSSSS\r",
    answers=SEPTENTRIO_PROMPT.search,
    describe=_describe,
    set_up=_set_up,
    measurement_messages="SBF MeasEpoch",
    faster_port="setCOMSettings",
    l5_commands=" and ".join(f"`{command}`" for command in _L5_COMMANDS),
    enable_l5=_enable_l5,
)
