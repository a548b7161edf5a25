"""Everything that can go wrong. Each kind is a function that changes one receiver's `Side`.

A mishap in the sky is done to both receivers. One that moves the clock or the antenna moves the truth.
"""

import copy
import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from triblue.geometry.site import Site, towards
from triblue_drivers.epoch import SLIP
from triblue_drivers.signals import L1_HZ, LIGHT_M_S


@dataclass(frozen=True)
class Mishap:
    name: str
    side: str
    at_s: float
    lasts_s: float
    size: float
    seed: int  # of its further choices, such as the satellite

    @property
    def end_s(self):
        return self.at_s + self.lasts_s

    @property
    def sides(self):
        return "ab" if KINDS[self.name].place == "sky" else self.side

    def __str__(self):
        kind = KINDS[self.name]
        size = f" of {self.size:g} {kind.unit}" if kind.unit else ""
        lasts = f" for {self.lasts_s:g} s" if kind.lasts == "a while" else ""
        return f"{self.name}{size} at {self.sides.upper()}, from {self.at_s:g} s{lasts}"


class Kind(NamedTuple):
    happen: Callable
    place: str
    lasts: str  # once, a while, for good or throughout
    sizes: tuple[float, float]
    unit: str
    signed: bool


class Target(NamedTuple):
    """What a mishap hits, if it hits only a part."""

    sat: str
    other_sat: str
    signal: str  # as G1C
    direction: np.ndarray  # east, north and up
    chance: np.random.Generator


KINDS = {}
_EPOCHS_OF_A_MOVE = 3  # fewer are strays


def befall(sides, mishap):
    target = _target(sides[mishap.side], mishap)
    for name in sides.keys() & mishap.sides:
        KINDS[mishap.name].happen(sides[name], mishap, target)


def _target(side, mishap):
    chance = random.Random(mishap.seed)
    seen = [moment for moment in side.moments if len(np.unique(moment.epoch.sat)) > 1]
    moment = min(seen, key=lambda each: abs(each.at_s - mishap.at_s))
    signal = chance.choice(sorted(side.delays_ns))
    highest_first = dict.fromkeys(moment.epoch.sat[np.argsort(-moment.elevation_deg)].tolist())
    sat, other_sat = chance.sample(sorted(highest_first, key=lambda sat: sat[0] != signal[0])[:5], 2)
    direction = np.array(chance.choice([(0, 0, 1), (1, 0, 0), (0.6, 0.48, 0.64)]), float)
    return Target(sat, other_sat, signal, direction, np.random.default_rng(mishap.seed))


def _kind(place, lasts, low=1.0, high=1.0, unit="", signed=False):
    def register(happen):
        KINDS[happen.__name__] = Kind(happen, place, lasts, (low, high), unit, signed)
        return happen

    return register


def _rows_of(moment, signal):
    return (moment.epoch.sat.astype("U1") == signal[0]) & (moment.epoch.signal == signal[1:])


def _change_ephemerides(side, change):
    side.broadcasts = [(at_s, change(ephemeris)) for at_s, ephemeris in side.broadcasts]


def _slip(side, at_s, cycles_of_rows, flagged):
    for number, moment in enumerate(side.since(at_s)):
        cycles = cycles_of_rows(moment)
        moment.epoch.phase_cyc = moment.epoch.phase_cyc + cycles
        if flagged and number == 0:
            moment.epoch.flags = moment.epoch.flags | np.where(cycles, SLIP, 0).astype(np.uint8)


def _shift_clock(side, shift_ns_at):
    """A receiver that is ahead also samples earlier. With a crystal, only the counter sees the clock."""
    for second in side.readings_ns:
        side.readings_ns[second] += shift_ns_at(second)
    for moment in () if side.readings_ns else side.moments:
        longer_m = shift_ns_at(moment.at_s) * 1e-9 * (LIGHT_M_S - moment.range_rate_m_s)
        moment.lengthen(longer_m, longer_m)


# The sky


@_kind("sky", "for good", 1e-5, 1, "m/s", signed=True)
def satellite_clock_runs(side, mishap, target):
    for moment in side.during(mishap):
        longer_m = (moment.epoch.sat == target.sat) * mishap.size * (moment.at_s - mishap.at_s)
        moment.lengthen(longer_m, longer_m)


@_kind("sky", "a while", 0.01, 1e5, "m", signed=True)
def satellite_clock_steps(side, mishap, target):
    for moment in side.during(mishap):
        longer_m = (moment.epoch.sat == target.sat) * mishap.size
        moment.lengthen(longer_m, longer_m)


@_kind("sky", "throughout", 0.1, 1e4, "m", signed=True)
def wrong_broadcast_clock(side, mishap, target):
    error_s = mishap.size / LIGHT_M_S
    _change_ephemerides(
        side, lambda each: replace(each, af0_s=each.af0_s + error_s * (each.sat == target.sat))
    )


@_kind("sky", "throughout", 0.3, 100, "m")
def orbits_off(side, mishap, target):
    """Along the track, by another amount for each satellite, as in a magnetic storm."""

    def change(each):
        along_m = random.Random(f"{mishap.seed} {each.sat}").gauss(0, mishap.size)
        return replace(each, m0_rad=each.m0_rad + along_m / each.sqrt_a**2)

    _change_ephemerides(side, change)


@_kind("sky", "throughout")
def unhealthy_satellite(side, mishap, target):
    """Its ephemerides are missing, which is all that the simulated protocols can say of it."""
    side.broadcasts = [each for each in side.broadcasts if each[1].sat != target.sat]


@_kind("sky", "a while", 0.05, 30, "m")
def ionospheric_storm(side, mishap, target):
    for moment in side.during(mishap):
        swell = math.sin(math.pi * (moment.at_s - mishap.at_s) / mishap.lasts_s) ** 2
        slant = 1 / np.sqrt(1 - (0.948 * np.cos(np.radians(moment.elevation_deg))) ** 2)
        delay_m = mishap.size * swell * slant * (L1_HZ / moment.epoch.frequency_hz) ** 2
        moment.lengthen(delay_m, -delay_m)


@_kind("sky", "for good", 0.005, 0.2, "m", signed=True)
def weather_front(side, mishap, target):
    """The wet delay at the zenith changes within two hours."""
    for moment in side.during(mishap):
        zenith_m = mishap.size * min((moment.at_s - mishap.at_s) / 7200, 1)
        delay_m = zenith_m / np.sin(np.radians(np.maximum(moment.elevation_deg, 3)))
        moment.lengthen(delay_m, delay_m)


# The antenna


@_kind("antenna", "for good", 0.005, 100, "m", signed=True)
def antenna_moves(side, mishap, target):
    move_m = mishap.size * target.direction
    side.position_m = Site(side.position_m).moved(move_m)
    for moment in side.during(mishap):
        longer_m = -towards(moment.elevation_deg, moment.azimuth_deg) @ move_m
        moment.lengthen(longer_m, longer_m)
    if target.chance.random() < 0.5:
        lock_lost(side, mishap, target)


@_kind("antenna", "a while", 0.05, 300, "m", signed=True)
def reflection(side, mishap, target):
    for moment in side.during(mishap):
        moment.lengthen(mishap.size * (_rows_of(moment, target.signal) & (moment.epoch.sat == target.sat)), 0)


@_kind("antenna", "a while", 0.05, 30, "m")
def wall(side, mishap, target):
    """Every code of one quadrant swings with a period of 2.5 to 15 minutes."""
    for moment in side.during(mishap):
        key, inside = moment.epoch.key, (moment.azimuth_deg - mishap.seed) % 360 < 90
        moment.lengthen(
            inside * mishap.size * np.sin(math.tau * moment.at_s / (150 + key * 7919 % 750) + key), 0
        )


@_kind("antenna", "a while", 0.05, 100, "m")
def interference(side, mishap, target):
    for moment in side.during(mishap):
        moment.lengthen(target.chance.normal(0, mishap.size, len(moment.epoch.key)), 0)


@_kind("antenna", "a while", 15, 80, "degrees")
def sky_hidden(side, mishap, target):
    for moment in side.during(mishap):
        moment.keep(moment.elevation_deg > mishap.size)


# The receiver


@_kind("receiver", "for good", 1e-5, 1, "m/s", signed=True)
def channel_drifts(side, mishap, target):
    satellite_clock_runs(side, mishap, target)


@_kind("receiver", "once", 1, 1e6, "cycles", signed=True)
def slip(side, mishap, target):
    def cycles(moment):
        return round(mishap.size) * (_rows_of(moment, target.signal) & (moment.epoch.sat == target.sat))

    _slip(side, mishap.at_s, cycles, flagged=target.chance.random() < 0.3)


@_kind("receiver", "once", 1, 1000, "cycles", signed=True)
def half_of_the_satellites_slip(side, mishap, target):
    def cycles(moment):
        return round(mishap.size) * np.array([int(sat[1:]) % 2 for sat in moment.epoch.sat])

    _slip(side, mishap.at_s, cycles, flagged=False)


@_kind("receiver", "once")
def lock_lost(side, mishap, target):
    _slip(side, mishap.at_s, lambda moment: (moment.epoch.key * 7919 + mishap.seed) % 997 + 1, flagged=True)


@_kind("receiver", "a while")
def band_lost(side, mishap, target):
    for moment in side.during(mishap):
        moment.keep(moment.epoch.signal.astype("U1") != target.signal[1])


@_kind("receiver", "for good", 0.03, 1000, "ns", signed=True)
def signal_delay_steps(side, mishap, target):
    for moment in side.during(mishap):
        moment.lengthen(_rows_of(moment, target.signal) * mishap.size * 1e-9 * LIGHT_M_S, 0)


@_kind("receiver", "for good", 0.03, 1e4, "ns", signed=True)
def all_codes_step(side, mishap, target):
    for moment in side.during(mishap):
        moment.lengthen(mishap.size * 1e-9 * LIGHT_M_S, 0)


@_kind("receiver", "once", 0.01, 1e4, "ns", signed=True)
def all_phases_step(side, mishap, target):
    for moment in side.since(mishap.at_s):
        moment.lengthen(0, mishap.size * 1e-9 * LIGHT_M_S)


@_kind("receiver", "once", 0.1, 1e5, "ns", signed=True)
def one_bad_epoch(side, mishap, target):
    for moment in side.during(mishap):
        moment.lengthen(*[mishap.size * 1e-9 * LIGHT_M_S] * 2)


@_kind("receiver", "a while", signed=True)
def code_a_millisecond_out(side, mishap, target):
    for moment in side.during(mishap):
        moment.lengthen((moment.epoch.sat == target.sat) * mishap.size * 1e-3 * LIGHT_M_S, 0)


@_kind("receiver", "once", signed=True)
def millisecond_step(side, mishap, target):
    if not side.readings_ns:  # a crystal makes its own
        _shift_clock(side, lambda at_s: mishap.size * 1e6 * (at_s >= mishap.at_s))


# The laboratory's clock


@_kind("clock", "once", 0.01, 1e5, "ns", signed=True)
def clock_steps(side, mishap, target):
    _shift_clock(side, lambda at_s: mishap.size * (at_s >= mishap.at_s))
    side.steps_ns += mishap.size * (side.times_s >= mishap.at_s)


@_kind("clock", "once", 1e-6, 0.1, "ns/s", signed=True)
def frequency_steps(side, mishap, target):
    _shift_clock(side, lambda at_s: mishap.size * max(at_s - mishap.at_s, 0))
    side.clock_ns = side.clock_ns + mishap.size * np.maximum(side.times_s - mishap.at_s, 0)


# The counter


@_kind("counter", "once", 0.1, 1e6, "ns", signed=True)
def false_reading(side, mishap, target):
    if mishap.at_s in side.readings_ns:
        side.readings_ns[mishap.at_s] += mishap.size


@_kind("counter", "a while")
def counter_silent(side, mishap, target):
    side.readings_ns = {
        at_s: ns for at_s, ns in side.readings_ns.items() if not mishap.at_s <= at_s < mishap.end_s
    }


@_kind("counter", "a while", 0.03, 100, "ns")
def counter_noisy(side, mishap, target):
    for at_s in side.readings_ns:
        side.readings_ns[at_s] += target.chance.normal(0, mishap.size) * (mishap.at_s <= at_s < mishap.end_s)


@_kind("counter", "for good", 1, 100, "s", signed=True)
def log_misdated(side, mishap, target):
    late_s = round(mishap.size)
    true_ns = side.readings_ns
    pulses_s = {at_s: at_s - late_s * (at_s >= mishap.at_s) for at_s in true_ns}
    side.readings_ns = {at_s: true_ns[pulse_s] for at_s, pulse_s in pulses_s.items() if pulse_s in true_ns}


# The files


@_kind("files", "a while")
def gap(side, mishap, target):
    side.moments = [moment for moment in side.moments if not mishap.at_s <= moment.at_s < mishap.end_s]


@_kind("files", "a while")
def power_cut(side, mishap, target):
    gap(side, mishap, target)
    lock_lost(side, mishap, target)
    side.restarts.append({"at_s": mishap.at_s})


@_kind("files", "once")
def every_phase_flagged(side, mishap, target):
    """As some writers do at a file's first epoch. The phases go on."""
    for moment in side.during(mishap):
        moment.epoch.flags = moment.epoch.flags | np.uint8(SLIP)


@_kind("files", "once", 1, 300, "bytes")
def bytes_damaged(side, mishap, target):
    side.damage.append((mishap.at_s, round(mishap.size), mishap.seed))


@_kind("files", "a while")
def epochs_repeated(side, mishap, target):
    before = [moment for moment in side.moments if moment.at_s < mishap.end_s]
    side.moments = [*before, *copy.deepcopy(side.during(mishap)), *side.since(mishap.end_s)]


@_kind("files", "once", 1, 1e6, "s", signed=True)
def epoch_misdated(side, mishap, target):
    for moment in side.during(mishap):
        moment.epoch.time = moment.epoch.time.plus(round(mishap.size))


@_kind("files", "throughout")
def ephemeris_of_another(side, mishap, target):
    twins = [
        (at_s, replace(each, sat=target.sat))
        for at_s, each in side.broadcasts
        if each.sat == target.other_sat
    ]
    side.broadcasts = sorted([*side.broadcasts, *twins], key=lambda each: each[0])


@_kind("files", "a while", 20, 1000, "m")
def another_station(side, mishap, target):
    """Its epochs stand in this one's place. It is that far away, and its clock is 40 ns ahead."""
    for moment in side.during(mishap):
        longer_m = 12.0 - towards(moment.elevation_deg, moment.azimuth_deg) @ (mishap.size * target.direction)
        moment.lengthen(longer_m, longer_m + moment.epoch.key % 89)
    # If they go on to the end, it is that station's antenna that the files end with, as after a move.
    if mishap.at_s <= side.times_s[-_EPOCHS_OF_A_MOVE] and mishap.end_s > side.times_s[-1]:
        side.position_m = Site(side.position_m).moved(mishap.size * target.direction)


# The config, and restarts


@_kind("config", "throughout", 0.01, 1000, "m", signed=True)
def wrong_position(side, mishap, target):
    side.given_position_m = Site(side.given_position_m).moved(mishap.size * target.direction)


@_kind("config", "throughout")
def delay_not_given(side, mishap, target):
    side.given_delays_ns.pop(target.signal, None)


@_kind("config", "once", 0.1, 1000, "ns")
def new_cable_delay(side, mishap, target):
    """No measurement can tell whether it is right, so the truth follows it."""
    side.restarts.append({"at_s": mishap.at_s, "more_cable_ns": mishap.size})
    side.live_steps_ns -= mishap.size * (side.times_s >= mishap.at_s)


@_kind("config", "once")
def restart(side, mishap, target):
    side.restarts.append({"at_s": mishap.at_s, "of_link": bool(target.chance.random() < 0.5)})


@_kind("config", "once")
def state_lost(side, mishap, target):
    side.restarts.append({"at_s": mishap.at_s, "state_lost": True})
