"""Known faults, added to copies of real epochs at seeded places."""

import random
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from tests.support.recordings import Results, epochs_of
from triblue.estimators.arcs.tracker import ArcTracker
from triblue_drivers.epoch import SLIP, Epoch
from triblue_drivers.signals import LIGHT_M_S

LASTS_S = 30  # each added error
_OLDER_THAN_S = 120
_APART_ON_A_SATELLITE, _MOST_AT_ONCE = 200, 4


class Place(NamedTuple):
    index: int  # of the epoch
    tow_s: float
    sat: str
    signal: str
    sign: int


def copied(events):
    def copy(epoch):
        arrays = {
            name: getattr(epoch, name).copy() for name in ("pseudorange_m", "phase_cyc", "cn0_dbhz", "flags")
        }
        return replace(epoch, **arrays)

    return [copy(event) if isinstance(event, Epoch) else event for event in events]


def places(events, seed, systems="GRECJ", cn0_dbhz=(40, 99), every=1):
    """As many as fit in a 1 Hz recording, in old arcs that go on for a while, at multiples of `every`."""
    epochs, tracker, chance, found = epochs_of(events), ArcTracker(), random.Random(seed), []
    with np.errstate(all="ignore"):
        arcs = [tracker.update(epoch) for epoch in epochs]
    for _ in range(3000):
        index = chance.randrange(_OLDER_THAN_S, len(epochs) - 45) // every * every
        epoch = epochs[index]
        row = chance.randrange(len(epoch.key))
        if not (cn0_dbhz[0] < epoch.cn0_dbhz[row] <= cn0_dbhz[1] and arcs[index].age_s[row] > _OLDER_THAN_S):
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


def remove_rows(epoch, gone):
    for field in fields(Epoch)[1:]:
        setattr(epoch, field.name, getattr(epoch, field.name)[~gone])


def lose_lock(epochs, index, sat):
    """The receiver says so, and every phase goes on from another whole number of cycles."""
    add_slip(epochs, index, sat, {band: 100 * int(band) for band in "1235678"}, flagged=True)


# A fault is a function that changes the epochs at a place.


def step(size_m):
    return lambda epochs, place: add_code_error(epochs, place, [size_m] * LASTS_S)


def step_in_a_young_arc(size_m, age_s):
    def fault(epochs, place):
        lose_lock(epochs, place.index - age_s, place.sat)
        step(size_m)(epochs, place)

    return fault


def step_after_a_gap(size_m):
    """10 s after the port lost 5 s."""

    def fault(epochs, place):
        for epoch in epochs[place.index - 15 : place.index - 10]:
            remove_rows(epoch, np.ones(len(epoch.key), bool))
        step(size_m)(epochs, place)

    return fault


def return_with_an_error(size_m):
    """The satellite is away for 20 s, and the error is there from the first epoch of its new arc."""

    def fault(epochs, place):
        for epoch in epochs[place.index - 20 : place.index]:
            remove_rows(epoch, epoch.sat == place.sat)
        lose_lock(epochs, place.index, place.sat)
        step(size_m)(epochs, place)

    return fault


def reflected_ray(amplitude, delay_m=10.0, delay_m_s=0.008):
    """A second ray of this relative amplitude, in code, phase and strength on all bands of the satellite.

    It fades in over 3 s. Its path grows as that by a wall 30 m away does, so L1 beats once in 24 s. The
    code's error is that of a coherent loop whose correlators are wider apart than the delay.
    """

    def fault(epochs, place):
        for at_s, epoch in enumerate(epochs[place.index : place.index + LASTS_S]):
            rows, path_m = epoch.sat == place.sat, delay_m + place.index % 7 / 10 + delay_m_s * at_s
            turns = path_m * epoch.frequency_hz[rows] / LIGHT_M_S
            ray = amplitude * min((at_s + 1) / 3, 1) * np.exp(2j * np.pi * turns)
            epoch.pseudorange_m[rows] += path_m * (ray / (1 + ray)).real
            epoch.phase_cyc[rows] += np.angle(1 + ray) / (2 * np.pi)
            epoch.cn0_dbhz[rows] += 20 * np.log10(np.abs(1 + ray))

    return fault


def detection_delays_s(events, chosen, fault):
    """For each place, how long it took to report a spike on its band; inf if none while the error lasted."""
    events = copied(events)
    epochs = epochs_of(events)
    for place in chosen:
        fault(epochs, place)
    spikes = Results(events, only="event").events("spike")

    def delay_s(place):
        own = (each for each in spikes if each.sat == place.sat and each.signal[0] == place.signal[0])
        delays_s = ((each.gps_tow_s - place.tow_s) % 604_800 for each in own)
        return min((each_s for each_s in delays_s if each_s <= LASTS_S), default=np.inf)

    return np.array([delay_s(place) for place in chosen])
