"""How soon spoofing and jamming are found in real recordings, and what untouched ones raise.

Each recording passes the pipeline once. The faults are added to what the detectors take: the clocks, and the
epochs' C/N0. Only the pull of all systems passes the pipeline again.
"""

import math
from collections import defaultdict
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from benchmarks.measure import verdict
from tests.support.interference import offsets_of, pulled, ramp, signal_alarms, weakened
from tests.support.recordings import epochs_of, recording
from triblue.alarms.receiver_alarms import ReceiverAlarms
from triblue.alarms.system_time import SystemTimeWatch
from triblue.config.settings import AlarmSettings, ReceiverSettings
from triblue.payloads.events import Alarm
from triblue.payloads.measurements import Clock
from triblue.pipeline.receiver import Pipeline
from triblue.pipeline.recorded_alarms import AlarmSpans
from triblue.pipeline.stages import Products
from triblue_drivers.epoch import Epoch

OPEN_SKY, JAMMED = ("ESBC", "NYA1", "NIST", "open"), ("ESBC", "NYA1", "open")
OTHERS = "canopy", "str1", "str2", "SEPT078M", "GRAS", "f9p_30min", "f9t_5min", "l1_coldstart", "alpha_14h"
WITHIN_S_BY_RATE = {0.01: 1200, 0.1: 180, 1.0: 120}  # by ns/s
FALL_DB, FALL_WITHIN_S, LEAST_FOUND = 6.0, 120, 0.95
FALLS = {
    "1575 MHz": (1575, "GRECJSI"),
    "G and E L1": (1575, "GE"),
    "1228 MHz": (1228, "GJ"),
    "1176 MHz": (1176, "GECJSI"),
}
FREQUENCY_LIMIT, ALL_PULLED_NS_S, ALL_PULLED_WITHIN_S = 1e-12, 0.01, 900
FIRST_TRIAL_S, TRIAL_STEP_S = 1800, 900
ANYWHERE_M = 0.0, 0.0, 0.0


class Series(NamedTuple):
    epochs: list[Epoch]
    clocks: list[tuple[float, list[Clock]]]  # by GPS seconds
    interval_s: float


def untouched(name: str) -> tuple[Series, bool]:
    pipeline, found, clocks = (
        Pipeline(ReceiverSettings(), products=Products.CLOCKS),
        AlarmSpans(),
        defaultdict(list),
    )
    for messages in pipeline.handle_recorded(recording(name)):
        found.add(messages)
        for clock in (message.payload for message in messages if isinstance(message.payload, Clock)):
            clocks[clock.gps_week * 604_800 + clock.gps_tow_s].append(clock)
    print(
        f"{name:14}untouched: {len(found.spans)} alarms",
        *(span.in_words() for span in found.spans),
        flush=True,
    )
    return Series(epochs_of(recording(name)), list(clocks.items()), pipeline.interval_s), not found.spans


def trials(series: Series, count: int, lasts_s: float) -> range:
    """The epochs at which a fault begins."""
    first, step, length = (
        round(each_s / series.interval_s) for each_s in (FIRST_TRIAL_S, TRIAL_STEP_S, lasts_s)
    )
    return range(first, count - length, step)


def pull_delays_s(series: Series) -> dict[tuple[str, float], list[float]]:
    """By system and rate, in both directions."""
    watch, delays_s = SystemTimeWatch(), defaultdict(list)
    starts = trials(series, len(series.clocks), 3600)
    for index, (start_s, clocks) in enumerate(series.clocks):
        watch.update(start_s, offsets_of(clocks), ANYWHERE_M, own_clock=False)
        for system in [offset.system for offset in offsets_of(clocks) if offset.system in "GEC"] * (
            index in starts
        ):
            for rate in (sign * rate for rate in WITHIN_S_BY_RATE for sign in (1, -1)):
                trial, delay_s = SystemTimeWatch(watch.snapshot()), math.inf
                for time_s, later in series.clocks[index + 1 :]:
                    trial.update(
                        time_s,
                        offsets_of(later, system, rate * (time_s - start_s)),
                        ANYWHERE_M,
                        own_clock=False,
                    )
                    if trial.finding.present:
                        delay_s = time_s - start_s
                        break
                delays_s[system, abs(rate)].append(delay_s)
    return delays_s


def falls_found(series: Series) -> dict[str, list[bool]]:
    alarms, found = ReceiverAlarms(ReceiverSettings()), defaultdict(list)
    starts, length = trials(series, len(series.epochs), FALL_WITHIN_S), int(FALL_WITHIN_S / series.interval_s)
    for index, epoch in enumerate(series.epochs):
        for case, where in FALLS.items() if index in starts else ():
            epochs = [weakened(each, FALL_DB, *where) for each in series.epochs[index : index + length]]
            states = signal_alarms(deepcopy(alarms), epochs, series.interval_s)
            found[case].append(any(alarm.active for _, alarm in states))
        alarms.epoch(epoch, series.interval_s, {}, None)
    return found


def all_pulled(start_s: float) -> float:
    """The delay, which is negative for an alarm before the pull."""
    pipeline = Pipeline(ReceiverSettings(alarms=AlarmSettings(max_frequency_offset=FREQUENCY_LIMIT)))
    first = epochs_of(recording("NIST"))[0].time
    for event in pulled(recording("NIST"), "GRECJSI", ramp(start_s, ALL_PULLED_NS_S)):
        for alarm in (message.payload for message in pipeline.handle(event)):
            if isinstance(alarm, Alarm) and alarm.kind == "clock_limit" and alarm.active:
                return event.time.since(first) - start_s
    return math.inf


def added_faults(name: str, series: Series) -> bool:
    """Whether the targets are met. The canopy has none."""
    met = True
    for (system, rate), delays_s in sorted(pull_delays_s(series).items()):
        figures = f"median {np.median(delays_s):4.0f} s, slowest {max(delays_s):4.0f} s of {len(delays_s)}"
        print(f"    {system} pulled at {rate:4} ns/s: {figures}")
        met &= name not in OPEN_SKY or max(delays_s) <= WITHIN_S_BY_RATE[rate]
    for case, found in falls_found(series).items() if name != "NIST" else ():  # which has no C/N0
        print(f"    {FALL_DB:g} dB off {case}: {np.mean(found):.0%} of {len(found)} within {FALL_WITHIN_S} s")
        met &= name not in JAMMED or np.mean(found) >= LEAST_FOUND
    return met


def interference() -> None:
    missed = []
    for name in *OPEN_SKY, *OTHERS:
        series, met = untouched(name)
        if name in (*OPEN_SKY, "canopy"):
            met &= added_faults(name, series)
        if not met:
            missed.append(name)
    for hours in 2, 23:
        delay_s = all_pulled(hours * 3600.0)
        print(f"NIST, all systems pulled at {ALL_PULLED_NS_S} ns/s after {hours} h: found in {delay_s:.0f} s")
        if not 0 < delay_s <= ALL_PULLED_WITHIN_S:
            missed.append(f"all systems after {hours} h")
    print(f"targets: {verdict(not missed)}", *missed, sep="; ", flush=True)


if __name__ == "__main__":
    interference()
