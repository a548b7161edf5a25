"""What a result calls the reference, the laboratory, its clock and the receiver."""

from collections.abc import Iterable

from triblue.cggtts.model import Header
from triblue.config.settings import CggttsSettings, ReceiverSettings
from triblue_drivers.events import ReceiverInfo
from triblue_drivers.signals import SYSTEM_NAMES


def system_time(system: str) -> str:
    return f"{SYSTEM_NAMES[system]} time"


def names_in_settings(settings: ReceiverSettings, info: ReceiverInfo | None = None) -> dict[str, str]:
    receiver = " ".join(filter(None, (info.model, info.serial_number, info.firmware))) if info else ""
    lab = "" if settings.cggtts.lab == CggttsSettings().lab else settings.cggtts.lab
    return _told(lab, settings.cggtts.reference, receiver, settings.delays.calibration_id)


def names_in_header(header: Header) -> dict[str, str]:
    return _told(header.lab, header.reference, header.receiver, header.calibration_id)


def other_systems_note(present: Iterable[str], used: str, wanted: str | None) -> list[str]:
    others = [f"{SYSTEM_NAMES[system]} (--system {system})" for system in sorted(set(present) - {used})]
    return [f"it also has {' and '.join(others)}"] if others and not wanted else []


def _told(lab: str, clock: str, receiver: str, calibration: str) -> dict[str, str]:
    names = {"laboratory": lab, "clock": clock, "receiver": receiver, "calibration": calibration}
    return {subject: name.strip() for subject, name in names.items() if name.strip()}
