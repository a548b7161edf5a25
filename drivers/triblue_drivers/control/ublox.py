"""u-blox: CFG-MSG on the M8, CFG-VALSET from generation 9 on. Both change only this port, in RAM.

The raw measurements can fill a slow line, and replies are then lost. So the set-up polls first, then makes
room, and switches the measurements on last.
"""

import re
import struct
from contextlib import suppress
from functools import partial

from pyubx2 import SET_LAYER_RAM

from triblue_drivers.control import ubx_commands as ubx
from triblue_drivers.control.dialogue import Dialogue, Refused, Unanswered, Vendor, refused_of
from triblue_drivers.control.ublox_port import UbloxPort
from triblue_drivers.events import ReceiverInfo

_FIRST_WITH_KEYS, _FIRST_WITH_ALL_BANDS = 27, 50  # protocol versions
# What the messages below take under a full sky, by the first protocol version: on one band, two, and all.
# RXM-RAWX has 32 bytes for each signal, and the navigation data adds over half as much again.
_BYTES_PER_S = {0: 2000, _FIRST_WITH_KEYS: 3600, _FIRST_WITH_ALL_BANDS: 7000}
_FURTHER = ("NAV-PVT", "TIM-TP", "NAV-CLOCK", "RXM-SFRBX")  # TIM-TP and NAV-CLOCK are for a counter
_INTERFERENCE_EVERY_EPOCHS = 10
_ROOM_FOR_INTERFERENCE = 1.1  # times the measurements' bytes
_PULSE_DELAY_KEYS = ("CFG_TP_ANT_CABLEDELAY", "CFG_TP_USER_DELAY_TP1")
# GPS L5 is still flagged unhealthy. With this key it takes L1's health (u-blox note UBX-21038688).
_L5_HEALTH_KEY = 0x1032_0001
_L5_BAND = ("GPS_L5", "GAL_E5A", "BDS_B2A", "QZSS_L5")
_L2_BAND = ("GPS_L2C", "GAL_E5B", "BDS_B2", "QZSS_L2C", "GLO_L2")


async def _protocol_version(dialogue: Dialogue) -> int:
    """0 if it is not told."""
    if not (version := await ubx.poll(dialogue, "MON-VER")):
        raise Unanswered("MON-VER")
    protocol = re.search(rb"PROTVER[= ](\d{1,3})", version)
    return int(protocol[1]) if protocol else 0


def _output_key(port: UbloxPort, name: str) -> str:
    return f"CFG_MSGOUT_UBX_{name.replace('-', '_')}_{port.name}"


async def _enable(dialogue: Dialogue, port: UbloxPort, name: str, every_epochs: int = 1) -> None:
    if port.has_keys:
        await ubx.set_keys(dialogue, {_output_key(port, name): every_epochs})
    else:
        message = ubx.frame("CFG-MSG", ubx.CLASS_AND_ID[name] + bytes([every_epochs]))
        await ubx.command(dialogue, message, f"CFG-MSG {name}")


async def _check_for_measurements(dialogue: Dialogue, port: UbloxPort) -> None:
    if port.has_keys:
        reply = await ubx.poll_keys(dialogue, _output_key(port, "RXM-RAWX"))
    else:
        reply = await ubx.poll(dialogue, "CFG-MSG", ubx.CLASS_AND_ID["RXM-RAWX"])
    if reply == b"":
        dialogue.notes.append(
            "only some u-blox models give raw measurements, such as the M8T, M8P, F9P, F9T, F10T and X20P"
        )
        raise Refused("a poll of RXM-RAWX's rate", "ACK-NAK")


async def _enable_interference(dialogue: Dialogue, port: UbloxPort) -> None:
    """The state of jamming and antenna. No model has all of these messages, so a refusal is not named."""
    enable = partial(_enable, dialogue, port, every_epochs=_INTERFERENCE_EVERY_EPOCHS)
    if not port.has_keys or "MON-RF" in await refused_of(("MON-RF", "SEC-SIG"), enable):
        await refused_of(["MON-HW"], enable)


async def _set_up(dialogue: Dialogue) -> list[str]:
    version = await _protocol_version(dialogue)
    port = await UbloxPort.find(dialogue, has_keys=version >= _FIRST_WITH_KEYS)
    await _check_for_measurements(dialogue, port)
    # The decoder hears this reply.
    await (ubx.poll_keys(dialogue, *_PULSE_DELAY_KEYS) if port.has_keys else ubx.poll(dialogue, "CFG-TP5"))

    bytes_per_s = max(load for first, load in _BYTES_PER_S.items() if version >= first)
    await port.make_room(dialogue, bytes_per_s)
    if port.carries(bytes_per_s * _ROOM_FOR_INTERFERENCE):
        await _enable_interference(dialogue, port)
    refused = await refused_of(_FURTHER, partial(_enable, dialogue, port))
    await _enable(dialogue, port, "RXM-RAWX")
    return refused


async def _enable_l5(dialogue: Dialogue) -> None:
    """Moves every system to the L5 band in one command, since a model with two bands refuses a mixture."""
    version = await _protocol_version(dialogue)
    if version < _FIRST_WITH_KEYS or await ubx.value_of(dialogue, "CFG_SIGNAL_GPS_L5_ENA") is None:
        raise Refused("CFG-SIGNAL-GPS_L5_ENA", "this model has no L5")
    plan = dict.fromkeys(_L5_BAND, 1) | dict.fromkeys(_L2_BAND if version < _FIRST_WITH_ALL_BANDS else (), 0)
    changes = {}
    for signal, wanted in plan.items():
        key = f"CFG_SIGNAL_{signal}_ENA"
        if await ubx.value_of(dialogue, key) not in (None, wanted):
            changes[key] = wanted
    # The health first: a change of signals restarts the tracking, which then heeds it.
    health = struct.pack("<BB2xIB", 0, SET_LAYER_RAM, _L5_HEALTH_KEY, 1)
    with suppress(Refused):  # some firmware lacks the key, and tracks L5 without it
        await ubx.command(dialogue, ubx.frame("CFG-VALSET", health), f"CFG-VALSET {_L5_HEALTH_KEY:#x}")
    if changes:
        await ubx.set_keys(dialogue, changes)


async def _describe(dialogue: Dialogue) -> ReceiverInfo:
    """The reply to the greeting, MON-VER, has told the decoder all that there is."""
    return ReceiverInfo()


VENDOR = Vendor(
    name="u-blox",
    protocol="ubx",
    greeting=ubx.frame("MON-VER"),
    answers=partial(ubx.payload_of, "MON-VER"),
    describe=_describe,
    set_up=_set_up,
    measurement_messages="UBX-RXM-RAWX and UBX-RXM-SFRBX",
    faster_port="CFG-PRT on the M8, CFG-UART1-BAUDRATE from generation 9 on",
    l5_commands=(
        f"CFG-VALSET of the key {_L5_HEALTH_KEY:#x} to 1, and of CFG-SIGNAL-GPS_L5_ENA with the other "
        "signals of that band, on a model that has L5; one with two bands gives up L2 for it"
    ),
    enable_l5=_enable_l5,
)
