"""Spoofing and jamming, added to real epochs or to the clocks that were found from them."""

from dataclasses import replace

import numpy as np

from triblue.alarms.receiver_alarms import ReceiverAlarms
from triblue.alarms.system_time import SystemOffset
from triblue.payloads.events import Alarm
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import LIGHT_M_S, SYSTEMS, system_of


def of_systems(epoch, systems):
    return np.isin(system_of(epoch.key), [SYSTEMS.index(letter) for letter in systems])


def pulled(events, systems, pull_ns):
    """`pull_ns` gives, for the seconds since the first epoch, how much later code and phase arrive."""
    start = None
    for event in events:
        if isinstance(event, Epoch):
            start = start or event.time
            late_s = pull_ns(event.time.since(start)) * 1e-9 * of_systems(event, systems)
            code_m, phase_cyc = (
                event.pseudorange_m + late_s * LIGHT_M_S,
                event.phase_cyc + late_s * event.frequency_hz,
            )
            event = replace(event, pseudorange_m=code_m, phase_cyc=phase_cyc)
        yield event


def ramp(start_s, rate_ns_s, end_s=np.inf):
    return lambda time_s: rate_ns_s * (time_s - start_s) if start_s < time_s < end_s else 0.0


def weakened(epoch, fall_db, frequency_mhz=None, systems=SYSTEMS):
    hit = of_systems(epoch, systems)
    if frequency_mhz:
        hit &= np.abs(epoch.frequency_hz / 1e6 - frequency_mhz) < 5
    return replace(epoch, cn0_dbhz=epoch.cn0_dbhz - fall_db * hit)


def offsets_of(clocks, system=None, pull_ns=0.0):
    """One system is pulled, in code and phase."""
    offsets = filter(None, (SystemOffset.of(clock, "") for clock in clocks))
    return [
        each._replace(time_ns=each.time_ns + pull_ns, phase_ns=each.phase_ns + pull_ns)
        if each.system == system
        else each
        for each in offsets
    ]


def signal_alarms(alarms: ReceiverAlarms, epochs, interval_s):
    """Each published state of `signal_loss`, with its epoch."""
    for epoch in epochs:
        for message in alarms.epoch(epoch, interval_s, {}, None):
            if isinstance(message.payload, Alarm) and message.payload.kind == "signal_loss":
                yield epoch, message.payload
