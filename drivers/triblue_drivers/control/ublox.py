"""u-blox: CFG-MSG on the M8, CFG-VALSET from generation 9 on. Both change only this port, in RAM."""

import re
import struct
from functools import partial
from typing import Any

from pyubx2 import POLL, POLL_LAYER_RAM, SET, SET_LAYER_RAM, TXN_NONE, UBX_MSGIDS, UBXMessage

from triblue_drivers.control.dialogue import Dialogue, Refused, Unanswered, Vendor, refused_of
from triblue_drivers.events import ReceiverInfo
from triblue_drivers.ublox import framing

_CLASS_AND_ID = {name: code for code, name in UBX_MSGIDS.items()}
_FIRST_WITH_VALSET = 27  # protocol version
_PORTS = ("I2C", "UART1", "UART2", "USB", "SPI")
_POLL_MAY_GO_UNANSWERED_S = 1.5
_FURTHER = ("RXM-SFRBX", "NAV-PVT", "TIM-TP", "NAV-CLOCK")  # the last two are for a counter
_PULSE_DELAY_KEYS = ["CFG_TP_ANT_CABLEDELAY", "CFG_TP_USER_DELAY_TP1"]
# GPS L5 is still flagged unhealthy. With this key it takes L1's health (u-blox note UBX-21038688).
_L5_HEALTH_KEY = 0x1032_0001
_L5_SIGNAL_KEY = "CFG_SIGNAL_GPS_L5_ENA"


def _payload(name: str, heard: bytes) -> bytes | None:
    """Of the first such message that has one. One without is our own poll, echoed."""
    for match in re.finditer(re.escape(framing.SYNC + _CLASS_AND_ID[name]), heard):
        start, length = match.start(), framing.measure(heard, match.start())
        if length > framing.HEADER_BYTES + framing.CHECKSUM_BYTES:
            return heard[start + framing.HEADER_BYTES : start + length - framing.CHECKSUM_BYTES]
    return None


def _poll(name: str) -> bytes:
    return bytes(UBXMessage(name[:3], name, POLL).serialize())


async def _command(dialogue: Dialogue, message: Any, meaning: str) -> None:
    sent = bytes(message.serialize())
    replies = {
        UBXMessage("ACK", f"ACK-{word}", 0, payload=sent[2:4]).serialize(): word for word in ("ACK", "NAK")
    }
    reply = await dialogue.ask(sent, lambda heard: next((replies[r] for r in replies if r in heard), None))
    if reply is None:
        raise Unanswered(meaning)
    if reply == "NAK":
        raise Refused(meaning, "ACK-NAK")


async def _this_port(dialogue: Dialogue) -> str:
    """Newer firmware tells it in MON-COMMS; older firmware answers a CFG-PRT poll that names no port."""
    timeout_s = _POLL_MAY_GO_UNANSWERED_S + dialogue.transport.queue_s
    comms = await dialogue.ask(_poll("MON-COMMS"), partial(_payload, "MON-COMMS"), timeout_s)
    if comms and len(comms) > 2 and 0 < (number := comms[2] >> 2 & 7) <= len(_PORTS):
        return _PORTS[number - 1]
    config = await dialogue.ask(_poll("CFG-PRT"), partial(_payload, "CFG-PRT"), timeout_s)
    if config and config[0] < len(_PORTS):
        return _PORTS[config[0]]
    guess = "USB" if dialogue.transport.is_usb_modem else "UART1"
    dialogue.notes.append(f"the u-blox receiver does not tell which of its ports this is: taking {guess}")
    return guess


async def _enable_by_key(dialogue: Dialogue, port: str, name: str) -> None:
    key = f"CFG_MSGOUT_UBX_{name.replace('-', '_')}_{port}"
    await _command(dialogue, UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, [(key, 1)]), f"CFG-VALSET {key}")


async def _enable_on_this_port(dialogue: Dialogue, name: str) -> None:
    message = UBXMessage("CFG", "CFG-MSG", SET, payload=_CLASS_AND_ID[name] + b"\x01")
    await _command(dialogue, message, f"CFG-MSG {name}")


async def _has_keys(dialogue: Dialogue) -> bool:
    """Whether it is of generation 9 or later, which is set up by keys and values."""
    version = await dialogue.ask(_poll("MON-VER"), partial(_payload, "MON-VER"))
    if version is None:
        raise Unanswered("MON-VER")
    protocol = re.search(rb"PROTVER[= ](\d{1,3})", version)
    return protocol is not None and int(protocol[1]) >= _FIRST_WITH_VALSET


async def _ask_pulse_delays(dialogue: Dialogue, *, has_keys: bool) -> None:
    """The decoder hears the reply."""
    if has_keys:
        name, poll = "CFG-VALGET", UBXMessage.config_poll(POLL_LAYER_RAM, 0, _PULSE_DELAY_KEYS).serialize()
    else:
        name, poll = "CFG-TP5", _poll("CFG-TP5")
    await dialogue.ask(bytes(poll), partial(_payload, name), _POLL_MAY_GO_UNANSWERED_S)


async def _set_up(dialogue: Dialogue) -> list[str]:
    if has_keys := await _has_keys(dialogue):
        enable = partial(_enable_by_key, dialogue, await _this_port(dialogue))
    else:
        enable = partial(_enable_on_this_port, dialogue)
    try:
        await enable("RXM-RAWX")
    except Refused:
        dialogue.notes.append(
            "only some u-blox models give raw measurements, such as the M8T, M8P, F9P, F9T, F10T and X20P"
        )
        raise
    refused = await refused_of(_FURTHER, enable)
    await _ask_pulse_delays(dialogue, has_keys=has_keys)
    return refused


async def _enable_l5(dialogue: Dialogue) -> None:
    """The health first: a change of signals restarts the tracking, which then heeds it."""
    payload = struct.pack("<BB2xIB", 0, SET_LAYER_RAM, _L5_HEALTH_KEY, 1)  # pyubx2 has no name for the key
    await _command(
        dialogue, UBXMessage("CFG", "CFG-VALSET", SET, payload=payload), f"CFG-VALSET {_L5_HEALTH_KEY:#x}"
    )
    signal = UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, [(_L5_SIGNAL_KEY, 1)])
    await _command(dialogue, signal, f"CFG-VALSET {_L5_SIGNAL_KEY}")


async def _describe(dialogue: Dialogue) -> ReceiverInfo:
    """The reply to the greeting, MON-VER, has told the decoder all that there is."""
    return ReceiverInfo()


VENDOR = Vendor(
    name="u-blox",
    protocol="ubx",
    greeting=_poll("MON-VER"),
    answers=partial(_payload, "MON-VER"),
    describe=_describe,
    set_up=_set_up,
    measurement_messages="UBX-RXM-RAWX and UBX-RXM-SFRBX",
    faster_port="CFG-PRT on the M8, CFG-UART1-BAUDRATE from generation 9 on",
    l5_commands=(
        f"CFG-VALSET of the keys {_L5_HEALTH_KEY:#x} and CFG-SIGNAL-GPS_L5_ENA to 1, on a model that has L5; "
        "one with two bands gives up L2 for it"
    ),
    enable_l5=_enable_l5,
)
