"""What stands between a receiver and the lab's time, each with its cure.

A command works as it is shown, also while the daemon holds the port.
"""

import shlex
from collections.abc import Sequence

from msgspec import Struct

from triblue.payloads.status import Status


class Check(Struct):
    title: str
    text: str
    passed: bool = False
    command: str | None = None
    config: str | None = None  # lines for the receiver's section


def checks(status: Status, recording: Sequence[str]) -> list[Check]:
    """`recording` is the receiver's file, folder or archive with its flags, if it is on this host."""
    found = [_signals(status), _clock(status), _position(status, recording), _delays(status)]
    if status.ephemerides_missing:
        found.insert(0, _ephemerides(status))
    if status.caveat_system_time:
        text = "One system's time has parted from another's. See the alarm."
        found.append(Check("System time", text))
    return found


def _takes_commands(status: Status) -> bool:
    """`configure` does nothing for a played file, a folder of RINEX or a stream of RTCM."""
    return not status.playback_id and status.protocol not in ("rinex", "rtcm3")


def _ephemerides(status: Status) -> Check:
    text = "There are no ephemerides, and so there is no time."
    if status.playback_id:
        return Check("Ephemerides", f"{text} Play it again with that day's navigation file after --nav.")
    if not _takes_commands(status):
        return Check("Ephemerides", f"{text} They must come with the measurements, or in a file after --nav.")
    text += " They take a minute to come, if the receiver sends its navigation data."
    return Check("Ephemerides", text, config="configure = true")


def _signals(status: Status) -> Check:
    if status.single_band:
        text = "Only one band is tracked, so the ionosphere is not measured. Receiver and antenna need two."
        return Check("Signals", text)
    if status.gps_l5_missing:
        text = "Not tracked, so there is no third frequency. Two give a time too."
        config = "configure = true\nenable_l5 = true" if _takes_commands(status) else None
        return Check("GPS L5", text, config=config)
    if status.caveat_signals:
        return Check("Signals", "A system gives no pair of bands with broadcast delays. See the caveats.")
    return Check("Signals", "Two bands or more.", passed=True)


def _clock(status: Status) -> Check:
    if not status.caveat_clock:
        text = "Tied to the lab's by the counter." if status.counter else "Runs on the lab's reference."
        return Check("Clock", text, passed=True)
    if status.counter:
        return Check("Counter", "It does not tie the receiver to the lab yet. See the caveats.")
    if status.protocol == "ubx":
        text = (
            "A u-blox runs on its crystal. Put a counter between the lab's pulse and its own, and give its"
            " port after --counter. This lists the ports."
        )
        return Check("Clock", text, command="triblue probe")
    drives = {"unknown": "What drives it is not known.", "free": "It is free-running."}
    drive = drives.get(status.clock, f"It is {status.clock}.")
    text = f"{drive} Feed it the lab's 10 MHz and pulse, and say so."
    return Check("Clock", text, config='clock = "external"')


def _position(status: Status, recording: Sequence[str]) -> Check:
    if not status.caveat_position:
        return Check("Position", "Given, and not contradicted by the measurements.", passed=True)
    if status.position_error_m is not None:
        text = f"The measurements put the antenna {status.position_error_m:.1f} m away."
    elif status.position_source == "config":
        return Check("Position", "Given, and not yet checked against the measurements.")
    else:
        text = "It is not surveyed." if status.position_source else "There is none."
    if status.ephemerides_missing:
        return Check("Position", f"{text} A survey needs ephemerides.")
    command = shlex.join(["triblue", "survey", *(recording or ["--help"])])
    return Check(
        "Position", f"{text} Survey a day's recording, and enter the line that it prints.", command=command
    )


def _delays(status: Status) -> Check:
    if status.caveat_receiver:
        text = "They are those of the receiver that was here before. Calibrate this one, or accept the alarm."
    elif status.caveat_delays:
        text = "Not calibrated. Record some days beside a calibrated receiver on the same clock."
    else:
        return Check("Delays", "Calibrated.", passed=True)
    return Check("Delays", text, command="triblue calibrate --help")
