"""Known faults, added to copies of real epochs at seeded places."""

import random
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tests.support.recordings import Results, epochs_of
from triblue.estimators.arcs.tracker import ArcTracker
from triblue_drivers.epoch import SLIP, Epoch
from triblue_drivers.signals import LIGHT_M_S

_OLDER_THAN_S, _STRONGER_THAN_DBHZ = 120, 40
_APART_ON_A_SATELLITE, _MOST_AT_ONCE = 200, 4


class Place(NamedTuple):
    index: int  # of the epoch
    tow_s: float
    sat: str
    signal: str
    sign: int


def copied(events):
    def copy(epoch):
        arrays = {name: getattr(epoch, name).copy() for name in ("pseudorange_m", "phase_cyc", "flags")}
        return replace(epoch, **arrays)

    return [copy(event) if isinstance(event, Epoch) else event for event in events]


def places(events, seed, systems="GRECJ"):
    """As many as fit in a 1 Hz recording: strong signals in old arcs that go on for a while."""
    epochs, tracker, chance, found = epochs_of(events), ArcTracker(), random.Random(seed), []
    with np.errstate(all="ignore"):
        arcs = [tracker.update(epoch) for epoch in epochs]
    for _ in range(3000):
        index = chance.randrange(_OLDER_THAN_S, len(epochs) - 45)
        epoch = epochs[index]
        row = chance.randrange(len(epoch.key))
        if not (epoch.cn0_dbhz[row] > _STRONGER_THAN_DBHZ and arcs[index].age_s[row] > _OLDER_THAN_S):
            continue
        sat = str(epoch.sat[row])
        if (
            sat[0] in systems
            and arcs[index].number[row] in arcs[index + 10].number
            and all(abs(each.index - index) >= _APART_ON_A_SATELLITE for each in found if each.sat == sat)
            and sum(abs(each.index - index) < 30 for each in found) < _MOST_AT_ONCE
        ):
            found.append(Place(index, epoch.time.tow_s, sat, str(epoch.signal[row]), chance.choice([-1, 1])))
    return found


def rows_of(epoch, sat, band):
    return (epoch.sat == sat) & np.char.startswith(epoch.signal, band)


def add_code_error(epochs, place, error_m):
    """`error_m` has a value per epoch. It goes on every code of the place's band."""
    for epoch, each_m in zip(epochs[place.index :], error_m, strict=False):
        epoch.pseudorange_m[rows_of(epoch, place.sat, place.signal[0])] += place.sign * each_m


def add_slip(epochs, index, sat, cycles_by_band, flagged):
    for band, cycles in cycles_by_band.items():
        for epoch in epochs[index:]:
            epoch.phase_cyc[rows_of(epoch, sat, band)] += cycles
        if flagged and cycles:
            epochs[index].flags[rows_of(epochs[index], sat, band)] |= SLIP


def add_clock_step(epochs, index, code_s, phase_s):
    for epoch in epochs[index:]:
        epoch.pseudorange_m += code_s * LIGHT_M_S
        epoch.phase_cyc += phase_s * epoch.frequency_hz


def detection_delays_s(events, chosen, error_m):
    """For each place, how long it took to report a spike on its band; inf if none while the error lasted."""
    events = copied(events)
    epochs = epochs_of(events)
    for place in chosen:
        add_code_error(epochs, place, error_m)
    spikes = Results(events, only="event").events("spike")

    def delay_s(place):
        own = (each for each in spikes if each.sat == place.sat and each.signal[0] == place.signal[0])
        delays_s = ((each.gps_tow_s - place.tow_s) % 604_800 for each in own)
        return min((each_s for each_s in delays_s if each_s <= len(error_m)), default=np.inf)

    return np.array([delay_s(place) for place in chosen])
