"""Switches a receiver's measurements on, and says in the dialogue's notes how that went."""

from triblue_drivers.control.dialogue import Dialogue, Refused, Unanswered
from triblue_drivers.control.identify import identify, no_answer
from triblue_drivers.transports.baud import BaudSearch
from triblue_drivers.transports.serial_port import SerialTransport

_AMPLE_BAUD = 115_200


async def set_up(dialogue: Dialogue, search: BaudSearch | None) -> None:
    notes, transport = dialogue.notes, dialogue.transport
    if not (vendor := await identify(dialogue, search)):
        notes.append(f"nothing was set up: {no_answer(dialogue)}")
        return
    try:
        refused = await vendor.set_up(dialogue)
    except (Refused, Unanswered) as failure:
        notes.append(f"the set-up of the {vendor.name} receiver failed: {failure}")
        return
    lacking = f"; it does not have {', '.join(refused)}" if refused else ""
    notes.append(f"the {vendor.name} receiver is set up to send {vendor.measurement_messages}{lacking}")
    if isinstance(transport, SerialTransport) and transport.rate_limits and transport.baud < _AMPLE_BAUD:
        notes.append(
            f"{transport.baud} baud is too slow for a full sky at 1 Hz: "
            f"set the receiver's port to {_AMPLE_BAUD} ({vendor.faster_port})"
        )
