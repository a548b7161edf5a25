"""Switches a receiver's measurements on, and says in the dialogue's notes how that went."""

from triblue_drivers.control.dialogue import AMPLE_BAUD, Dialogue, Refused, TooSlow, Unanswered, Vendor
from triblue_drivers.control.identify import identify, no_answer
from triblue_drivers.transports.baud import BaudSearch
from triblue_drivers.transports.serial_port import SerialTransport


async def set_up(dialogue: Dialogue, search: BaudSearch | None, *, enable_l5: bool) -> None:
    notes, transport = dialogue.notes, dialogue.transport
    if not (vendor := await identify(dialogue, search)):
        notes.append(f"nothing was set up: {no_answer(dialogue)}")
        return
    dialogue.owns_rate = search is not None
    faster = f"set the receiver's port to {AMPLE_BAUD} ({vendor.faster_port})"
    try:
        refused = await vendor.set_up(dialogue)
    except TooSlow as failure:
        or_search = ", or leave out --baud so that triblue can" if dialogue.is_slow and not search else ""
        notes.append(f"nothing was set up in the {vendor.name} receiver: {failure}: {faster}{or_search}")
        return
    except (Refused, Unanswered) as failure:
        notes.append(f"the set-up of the {vendor.name} receiver failed: {failure}")
        return
    l5 = f"; {await _with_l5(dialogue, vendor)}" if enable_l5 else ""
    lacking = f"; it does not have {', '.join(refused)}" if refused else ""
    notes.append(f"the {vendor.name} receiver is set up to send {vendor.measurement_messages}{lacking}{l5}")
    if isinstance(transport, SerialTransport) and dialogue.is_slow:
        notes.append(f"{transport.baud} baud is too slow for a full sky at 1 Hz: {faster}")


async def _with_l5(dialogue: Dialogue, vendor: Vendor) -> str:
    """Returns how that went."""
    if vendor.enable_l5 is None:
        return f"triblue does not switch on GPS L5 in a {vendor.name} receiver: send {vendor.l5_commands}"
    try:
        await vendor.enable_l5(dialogue)
    except (Refused, Unanswered) as failure:
        return f"GPS L5 was not switched on: {failure}"
    return "GPS L5 is switched on"
