"""NovAtel, in abbreviated ASCII. Every command is a LOG to this port, and none is saved."""

import re

from triblue_drivers.control.dialogue import Dialogue, Refused, Unanswered, Vendor, quoted, refused_of
from triblue_drivers.events import ClockDrive, ReceiverInfo

_RESPONSE = re.compile(rb"<(?:OK|ERROR:([ -~]*))[\r\n]")
_EVERY_10_S = ("BESTXYZB", "RXSTATUSB")  # the position, and the state of jamming and antenna
_NAVIGATION = (
    "RAWEPHEMB", "IONUTCB", "GLOEPHEMERISB", "GALINAVEPHEMERISB", "GALFNAVEPHEMERISB",
    "BDSEPHEMERISB", "QZSSEPHEMERISB", "GALCLOCKB", "BDSCLOCKB",
)  # fmt: skip


async def _command(dialogue: Dialogue, command: str) -> None:
    if not (response := await dialogue.ask(f"{command}\r\n".encode(), _RESPONSE.search)):
        raise Unanswered(command)
    if response[1] is not None:
        raise Refused(command, quoted(response[1]))


async def _set_up(dialogue: Dialogue) -> list[str]:
    await _command(dialogue, "LOG RANGEB ONTIME 1")
    refused = await refused_of(_EVERY_10_S, lambda name: _command(dialogue, f"LOG {name} ONTIME 10"))

    async def on_change(name: str) -> None:
        await _command(dialogue, f"LOG {name} ONCHANGED")

    refused += await refused_of(_NAVIGATION, on_change)
    # Before the two Galileo messages had a log each, they shared one.
    if "GALINAVEPHEMERISB" in refused and not await refused_of(["GALEPHEMERISB"], on_change):
        return [name for name in refused if not name.endswith("NAVEPHEMERISB")]
    return refused


async def _setting(dialogue: Dialogue, name: str, fields: str) -> str | None:
    """A command's name, logged, gives the values that it last set."""
    try:
        await _command(dialogue, f"LOG {name}A ONCE")
    except Refused:
        return None
    log = await dialogue.expect(re.compile(f"#{name}A,[ -:<-~]*;{fields}[,*]".encode()).search)
    return log[1].decode() if log else None


async def _clock(dialogue: Dialogue) -> ClockDrive | None:
    """As the decoder judges the status word: an external oscillator counts, steered or not."""
    steering = await _setting(dialogue, "CLOCKADJUST", "(ENABLE|DISABLE)")
    oscillator = await _setting(dialogue, "EXTERNALCLOCK", "([A-Z]+)")
    if oscillator not in (None, "DISABLE"):
        return "external"
    if steering == "ENABLE":
        return "steered"
    return "free" if steering and oscillator else None


async def _describe(dialogue: Dialogue) -> ReceiverInfo:
    clock, seconds = await _clock(dialogue), r"(\d{1,4}(?:\.\d+)?)"
    constant_s = await _setting(dialogue, "DLLTIMECONST", f"GPSL1CA,{seconds}")
    constant_s = constant_s or await _setting(dialogue, "CSMOOTH", seconds)
    # The decoder hears these replies too, and it gives the notice.
    return ReceiverInfo(clock=clock, code_smoothing=None if constant_s is None else float(constant_s) > 0)


VENDOR = Vendor(
    name="NovAtel",
    protocol="novatel",
    greeting=b"\r\nLOG VERSIONB ONCE\r\n",
    answers=re.compile(rb"<OK[\r\n]").search,
    describe=_describe,
    set_up=_set_up,
    measurement_messages="RANGEB and RAWEPHEMB",
    faster_port="SERIALCONFIG, or COM before the OEM6",
    # Which channel configuration has L5 depends on the model, and choosing one restarts the receiver.
    l5_commands="`LOG CHANCONFIGLISTA ONCE`, then `SELECTCHANCONFIG` with the number of one that has L5",
    enable_l5=None,
)
