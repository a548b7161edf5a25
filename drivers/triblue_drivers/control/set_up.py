"""Switches a receiver's measurements on, and says in the dialogue's notes how that went."""

from triblue_drivers.control.dialogue import Dialogue, Refused, Unanswered
from triblue_drivers.control.identify import identify, vendors_heard
from triblue_drivers.transports.baud import BaudSearch
from triblue_drivers.transports.serial_port import SerialLink

_AMPLE_BAUD = 115_200


async def set_up(dialogue: Dialogue, search: BaudSearch | None) -> None:
    notes, link = dialogue.notes, dialogue.link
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
    if isinstance(link, SerialLink) and link.rate_limits and link.baud < _AMPLE_BAUD:
        notes.append(
            f"{link.baud} baud is too slow for a full sky at 1 Hz: "
            f"set the receiver's port to {_AMPLE_BAUD} ({vendor.faster_port})"
        )


def no_answer(dialogue: Dialogue) -> str:
    who = " or ".join(vendor.name for vendor in vendors_heard(dialogue))
    if who:
        return f"the {who} receiver does not answer: its port may take no commands, or the cable is one-way"
    return "no u-blox, NovAtel, Javad or Septentrio receiver answers"
