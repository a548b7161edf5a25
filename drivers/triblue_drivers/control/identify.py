"""Finds which vendor's receiver is on a transport, and at which baud rate. It listens before it asks."""

import asyncio
import time
from collections.abc import Sequence

from triblue_drivers.control import javad, novatel, septentrio, ublox
from triblue_drivers.control.dialogue import Dialogue, Vendor
from triblue_drivers.control.login import LOGIN_NEEDED
from triblue_drivers.transports.baud import BaudSearch
from triblue_drivers.transports.serial_port import BAUD_RATES, SerialTransport

# NovAtel's replies do not say what they answer, so its greeting goes last.
VENDORS = (ublox.VENDOR, septentrio.VENDOR, javad.VENDOR, novatel.VENDOR)
LISTEN_S = 2.0
TRIAL_S = 1.0
_MAX_SEARCH_S = 40.0
_STALE_REPLIES_S = 0.3
_POLL_S = 0.05


async def identify(dialogue: Dialogue, search: BaudSearch | None) -> Vendor | None:
    """The vendor whose receiver answers a read-only greeting."""
    await _listen(dialogue, search)
    if dialogue.waits_for_login and search is None:
        return None
    if search and not search.found and isinstance(dialogue.transport, SerialTransport):
        vendor = await _try_rates(dialogue, dialogue.transport, search)
    else:
        for _ in range(dialogue.attempts if dialogue.protocols else 1):
            if vendor := await _greet(dialogue, vendors_heard(dialogue) or VENDORS, None):
                break
    if vendor:
        await asyncio.sleep(_STALE_REPLIES_S)
    return vendor


def no_answer(dialogue: Dialogue) -> str:
    if dialogue.waits_for_login:
        return LOGIN_NEEDED
    who = " or ".join(vendor.name for vendor in vendors_heard(dialogue))
    if who:
        return f"the {who} receiver does not answer: its port may take no commands, or the cable is one-way"
    return "no u-blox, NovAtel, Javad or Septentrio receiver answers"


def vendors_heard(dialogue: Dialogue) -> list[Vendor]:
    return [vendor for vendor in VENDORS if vendor.protocol in dialogue.protocols]


async def _listen(dialogue: Dialogue, search: BaudSearch | None) -> None:
    """While garbage arrives, the search finds the rate without our sending anything."""
    began_s = time.monotonic()
    while (now_s := time.monotonic()) - began_s < _MAX_SEARCH_S:
        if search and not search.found:
            if now_s - dialogue.last_heard_s >= LISTEN_S:
                return
        elif vendors_heard(dialogue) or now_s - began_s >= LISTEN_S:
            return
        await asyncio.sleep(_POLL_S)


async def _try_rates(dialogue: Dialogue, transport: SerialTransport, search: BaudSearch) -> Vendor | None:
    # Fastest first: bytes that are too slow look like a break, at which some receivers reset their port.
    first_rate, rates = transport.baud, sorted(BAUD_RATES, reverse=True)
    search.pause()
    for rate in rates if transport.rate_limits else dict.fromkeys([first_rate, *rates]):
        transport.try_baud(rate)
        vendor = await _greet(dialogue, VENDORS, TRIAL_S)
        if vendor or dialogue.protocols:
            search.settle()
            return vendor
    transport.try_baud(first_rate)
    search.resume()
    return None


async def _greet(dialogue: Dialogue, vendors: Sequence[Vendor], timeout_s: float | None) -> Vendor | None:
    def answering(heard: bytes) -> Vendor | None:
        return next((vendor for vendor in vendors if vendor.answers(heard)), None)

    return await dialogue.ask(b"".join(vendor.greeting for vendor in vendors), answering, timeout_s)
