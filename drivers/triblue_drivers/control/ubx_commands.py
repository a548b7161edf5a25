"""Polls and commands in UBX, with their replies. A full line loses replies, so there each is sent again."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from pyubx2 import POLL_LAYER_RAM, SET_LAYER_RAM, TXN_NONE, UBX_MSGIDS, UBXMessage

from triblue_drivers.control.dialogue import Dialogue, Refused, Reply, Unanswered
from triblue_drivers.ublox import framing

CLASS_AND_ID = {name: code for code, name in UBX_MSGIDS.items()}
_POLL_MAY_GO_UNANSWERED_S = 1.5
_VALGET_HEAD_BYTES = 8  # with the key


def frame(name: str, payload: bytes = b"") -> bytes:
    """Without a payload it is a poll."""
    covered: bytes = CLASS_AND_ID[name] + len(payload).to_bytes(2, "little") + payload
    return framing.SYNC + covered + framing.checksum(covered)


def payload_of(name: str, heard: bytes) -> bytes | None:
    """Of the first such message that has one. One without is our own poll, echoed."""
    for match in re.finditer(re.escape(framing.SYNC + CLASS_AND_ID[name]), heard):
        start, length = match.start(), framing.measure(heard, match.start())
        if length > framing.HEADER_BYTES + framing.CHECKSUM_BYTES:
            return heard[start + framing.HEADER_BYTES : start + length - framing.CHECKSUM_BYTES]
    return None


async def poll(dialogue: Dialogue, name: str, payload: bytes = b"") -> bytes | None:
    """The reply's payload. It is empty if the poll is refused, and None if it goes unanswered."""
    refusal = frame("ACK-NAK", CLASS_AND_ID[name])

    def reply(heard: bytes) -> bytes | None:
        return b"" if refusal in heard else payload_of(name, heard)

    timeout_s = _POLL_MAY_GO_UNANSWERED_S + dialogue.transport.queue_s
    return await _ask(dialogue, frame(name, payload), reply, timeout_s)


async def poll_keys(dialogue: Dialogue, *keys: str) -> bytes | None:
    """As `poll`, of the values in RAM."""
    return await poll(dialogue, "CFG-VALGET", _payload(UBXMessage.config_poll(POLL_LAYER_RAM, 0, list(keys))))


async def value_of(dialogue: Dialogue, key: str) -> int | None:
    """None if the model lacks the key."""
    reply = await poll_keys(dialogue, key)
    if reply is None:
        raise Unanswered(f"CFG-VALGET {key}")
    return int.from_bytes(reply[_VALGET_HEAD_BYTES:], "little") if reply else None


async def command(dialogue: Dialogue, message: bytes, meaning: str) -> None:
    accepted = await _ask(dialogue, message, partial(_is_accepted, message))
    if accepted is None:
        raise Unanswered(meaning)
    if not accepted:
        raise Refused(meaning, "ACK-NAK")


def setting(values: Mapping[str, int]) -> bytes:
    """A receiver takes all of these values into its RAM, or none."""
    return frame("CFG-VALSET", _payload(UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, list(values.items()))))


async def set_keys(dialogue: Dialogue, values: Mapping[str, int]) -> None:
    await command(dialogue, setting(values), f"CFG-VALSET {', '.join(values)}")


def _payload(message: Any) -> bytes:
    return bytes(message.payload)


def _is_accepted(message: bytes, heard: bytes) -> bool | None:
    if frame("ACK-ACK", message[2:4]) in heard:
        return True
    return False if frame("ACK-NAK", message[2:4]) in heard else None


async def _ask(
    dialogue: Dialogue, message: bytes, find: Callable[[bytes], Reply | None], timeout_s: float | None = None
) -> Reply | None:
    for _ in range(dialogue.attempts):
        if (reply := await dialogue.ask(message, find, timeout_s)) is not None:
            return reply
    return None
