"""Javad GREIS. A statement that begins with an %identifier% always gets a reply, which repeats it."""

import re
import zlib
from functools import partial

from triblue_drivers.control.dialogue import Dialogue, Refused, Unanswered, Vendor, quoted, refused_of
from triblue_drivers.events import ClockDrive, ReceiverInfo

# The full forms, whose meaning does not depend on the firmware. Messages are sent in the order of enabling.
_NEEDED = "RT,RD,SI,RC,PC,CE,TC"
_FURTHER = (
    "SX", "NN", "DC,FC", "R1,P1,1E,F1", "R2,P2,2E,F2", "R3,P3,3E,F3", "R5,P5,5E,F5", "Rl,Pl,lE,Fl", "PV",
)  # fmt: skip
_NAVIGATION = ("GE", "IO", "NE", "EN", "CN", "QE", "UO", "EU", "CU")
_WHEN_CHANGED = "{1,0,0,0x2}"  # period, phase, count, flags
# The second is the same for firmware that predates /par/lock/sig (GREIS 4.2, Table A-1).
_L5_COMMAND, _OLDER_L5_COMMAND = "set,/par/lock/sig/gps/l5,y", "set,/par/lock/l5,y"
_MODEL = "print,/par/rcv/model:on"


def _identifier(command: str) -> bytes:
    return b"%%%04x%%" % (zlib.crc32(command.encode()) & 0xFFFF)


def _statement(command: str) -> bytes:
    return _identifier(command) + command.encode() + b"\r\n"


def _reply(command: str, heard: bytes) -> tuple[bytes, bytes] | None:
    """RE or ER, and the text after the identifier."""
    if match := re.search(rb"(RE|ER)([0-9A-F]{3})(%s)" % _identifier(command), heard):
        end = match.start(3) + int(match[2], 16)
        if len(heard) >= end:
            return match[1], heard[match.end() : end]
    return None


async def _command(dialogue: Dialogue, command: str) -> str:
    if not (reply := await dialogue.ask(_statement(command), partial(_reply, command))):
        raise Unanswered(command)
    if reply[0] == b"ER":
        raise Refused(command, quoted(reply[1]))
    return quoted(reply[1])


async def _parameter(dialogue: Dialogue, name: str) -> str | None:
    try:
        return (await _command(dialogue, f"print,/par/{name}:on")).partition("=")[2].strip('" ') or None
    except Refused:
        return None


async def _set_up(dialogue: Dialogue) -> list[str]:
    async def enable(schedule: str, names: str) -> None:
        await _command(dialogue, f"em,,jps/{{{names}}}:{schedule}")

    await _parameter(dialogue, "rcv/ver/main")  # for the decoder: some signals' places depend on it
    # Measurement messages carry no time, so any that stayed on at another period would mix the epochs.
    await _command(dialogue, "dm,/cur/term")
    await enable("1", _NEEDED)
    refused = await refused_of(_FURTHER, partial(enable, "1"))
    refused += await refused_of(_NAVIGATION, partial(enable, _WHEN_CHANGED))
    return refused + await refused_of(["ET"], partial(enable, "1"))


async def _enable_l5(dialogue: Dialogue) -> None:
    try:
        await _command(dialogue, _L5_COMMAND)
    except Refused:
        await _command(dialogue, _OLDER_L5_COMMAND)


async def _clock(dialogue: Dialogue) -> ClockDrive | None:
    synchronisation = await _parameter(dialogue, "raw/time/sync")
    # ms0 also sets the time at the start, but steps it no more often than ms, and steers as little.
    if synchronisation not in ("ms", "ms0"):
        return "steered" if synchronisation == "steady" else None
    reference = await _parameter(dialogue, "frq/in/status")
    if reference == "locked":
        return "external"
    if reference == "wait":
        dialogue.notes.append(
            "the receiver is set to an external frequency but has no lock: check that cable"
        )
    return "steered" if await _parameter(dialogue, "osc/mode") in ("locked", "tied") else "free"


async def _describe(dialogue: Dialogue) -> ReceiverInfo:
    return ReceiverInfo(
        model=await _parameter(dialogue, "rcv/model"),
        firmware=await _parameter(dialogue, "rcv/ver/main"),
        serial_number=await _parameter(dialogue, "rcv/sn"),
        clock=await _clock(dialogue),
        code_smoothing=False,  # GREIS sends the smoothing apart from the code
    )


VENDOR = Vendor(
    name="Javad",
    protocol="greis",
    greeting=b"\r\n" + _statement(_MODEL),
    answers=partial(_reply, _MODEL),
    describe=_describe,
    set_up=_set_up,
    measurement_messages="GREIS code and phase messages",
    faster_port="set,/par/dev/ser/a/rate, for port A",
    l5_commands=f"`{_L5_COMMAND}`",
    enable_l5=_enable_l5,
)
