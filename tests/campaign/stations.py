"""The measurements of a station's receivers, simulated or real, in one form that mishaps can change."""

import copy
import math
import random
from dataclasses import dataclass, field, fields, replace
from functools import cache

import numpy as np

from tests.support.data import real
from triblue.geometry.site import Site
from triblue.geometry.sky import Sky
from triblue.simulator import Crystal, Scenario, SimulatedReceiver
from triblue_drivers.ephemeris import KeplerEphemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.files.recording import Recording, read_navigation
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import LIGHT_M_S, satellite_of

_WEEK = 2400
_BROADCAST_EVERY_S = 900
_NIST = "rinex/nist-2023-001/"
_WETTZELL = "rinex/wtzr-wtzz-2020-177/{}00DEU_R_20201770000_01D_30S_MO_120epoch.rnx"
# The navigation file, and each receiver's file with its antenna's position.
_RECORDINGS = {
    "NIST": (
        _NIST + "BRDC00IGS_R_20230010000_01D_MN.rnx.gz",
        {_NIST + "NIST00USA_R_20230010000_01D_30S_MO.crx.gz": (-1288398.63, -4721696.96, 4078625.48)},
    ),
    "Wettzell": (
        "rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz",
        {
            _WETTZELL.format("WTZR"): (4075580.356, 931854.065, 4801568.335),
            _WETTZELL.format("WTZZ"): (4075579.372, 931853.411, 4801569.405),
        },
    ),
}


@dataclass
class Moment:
    """An epoch, and for each of its rows where the satellite is."""

    at_s: int  # since the first epoch
    epoch: Epoch
    elevation_deg: np.ndarray
    azimuth_deg: np.ndarray
    range_rate_m_s: np.ndarray

    def keep(self, rows):
        self.epoch = Epoch(
            self.epoch.time, *(getattr(self.epoch, each.name)[rows] for each in fields(Epoch)[1:])
        )
        self.elevation_deg, self.azimuth_deg = self.elevation_deg[rows], self.azimuth_deg[rows]
        self.range_rate_m_s = self.range_rate_m_s[rows]

    def lengthen(self, code_m, phase_m):
        self.epoch.pseudorange_m = self.epoch.pseudorange_m + code_m
        self.epoch.phase_cyc = self.epoch.phase_cyc + phase_m * self.epoch.frequency_hz / LIGHT_M_S


@dataclass
class Side:
    """One receiver. The clock of a real one is given as zero, and its untouched results are added later."""

    start: GpsTime
    moments: list[Moment]
    broadcasts: list[tuple[float, KeplerEphemeris]]  # with the time of sending
    ionosphere: list[Klobuchar]
    position_m: tuple[float, float, float]  # the truth, at the end
    delays_ns: dict[str, float]  # the truth, at the start
    clock_ns: np.ndarray  # the truth at each epoch, without its steps
    simulator: SimulatedReceiver | None = None
    readings_ns: dict[int, float] = field(default_factory=dict)  # the counter's, by second
    restarts: list[dict] = field(default_factory=list)
    damage: list[tuple[float, int, int]] = field(default_factory=list)  # time, bytes, seed

    def __post_init__(self):
        self.times_s = np.array([moment.at_s for moment in self.moments])
        self.steps_ns = np.zeros(len(self.times_s))
        self.live_steps_ns = np.zeros(len(self.times_s))  # from a config that only the daemon was given
        self.given_position_m, self.given_delays_ns = self.position_m, dict(self.delays_ns)

    def during(self, mishap):
        return [moment for moment in self.moments if mishap.at_s <= moment.at_s < mishap.end_s]

    def since(self, at_s):
        return [moment for moment in self.moments if moment.at_s >= at_s]


def sides_of(station):
    """By name: `a`, and `b` if there is one."""
    return _real_sides(station) if station.recording else _simulated_sides(station)


def _simulated_sides(station):
    chance = random.Random(f"errors {station.seed}")
    position_m = _position_m(chance.uniform(-60, 65), chance.uniform(-180, 180))
    clock = _clock(chance)
    sides = {}
    for number, name in enumerate("ab"):
        has_counter = station.counter and name == "a"
        signals = tuple(station.signals.split())
        scenario = Scenario(
            protocol=station.protocol,
            signals=signals,
            start=GpsTime(_WEEK, float(station.start_s)),
            rate_hz=1 if has_counter else 1 / station.interval_s,
            seed=2 * station.seed + number,
            position_m=position_m,
            crystal=Crystal() if has_counter else None,
            # Together half a metre for GPS and a quarter for Galileo, as real broadcasts have.
            broadcast_error_m=0.3 if signals[0][0] == "G" else 0.15,
            satellite_wander_m=0.4,
            signal_bias_ns={signal: round(chance.uniform(10, 60), 1) for signal in signals},
            satellite_bias_ns=1.0,
            code_noise_m=chance.uniform(0.05, 0.25),
            multipath_m=chance.uniform(0.05, 0.2),
            multipath_correlation=chance.uniform(0, 0.3),
            worse_when_low=True,
            **clock,
        )
        sides[name] = _simulated_side(station, SimulatedReceiver(scenario))
        position_m = _position_beside(position_m, station.distance_m)
        clock = clock if station.is_short else _clock(chance)
    return sides


def _clock(chance):
    """From a maser to a good caesium clock."""
    return {
        "clock_offset_ns": chance.uniform(-500, 500),
        "clock_drift_ns_s": chance.choice([-1, 1]) * 10 ** chance.uniform(-6, -3),
        "clock_noise": 10 ** chance.uniform(-13, -11.3),
        "clock_seed": chance.randrange(2**32),
    }


def _position_m(latitude_deg, longitude_deg):
    """200 m above the ellipsoid."""
    latitude, longitude = math.radians(latitude_deg), math.radians(longitude_deg)
    level = math.cos(latitude)
    towards = 6_371_000 * np.array(
        [level * math.cos(longitude), level * math.sin(longitude), math.sin(latitude)]
    )
    return _on_the_ground(tuple(towards))


def _position_beside(position_m, distance_m):
    return _on_the_ground(Site(position_m).moved(np.array([distance_m, 0.0, 0.0])))


def _on_the_ground(position_m):
    site = Site(position_m)
    return tuple(round(each_m, 3) for each_m in site.moved(np.array([0.0, 0.0, 200 - site.height_m])))


def _simulated_side(station, receiver):
    scenario, moments, clock_ns, broadcasts = receiver.scenario, [], [], {}
    seen = None
    for at_s in range(0, station.length_s, station.interval_s):
        index = round(at_s * scenario.rate_hz)
        truth = receiver.truth(index)
        rate_m_s = -truth.epoch.doppler_hz * LIGHT_M_S / truth.epoch.frequency_hz
        moments.append(Moment(at_s, replace(truth.epoch), truth.elevation_deg, truth.azimuth_deg, rate_m_s))
        clock_ns.append(truth.lab_clock_ns)
        round_number = (station.start_s + at_s) // _BROADCAST_EVERY_S
        if seen != (seen := (round_number, truth.epoch.key.tobytes())):
            for ephemeris in receiver.ephemerides(index):
                broadcasts.setdefault((ephemeris.sat, round_number), (at_s, ephemeris))
    seconds = range(station.length_s + 1) if scenario.crystal else ()
    return Side(
        scenario.start,
        moments,
        list(broadcasts.values()),
        [receiver.ionosphere],
        scenario.position_m,
        dict(scenario.signal_bias_ns),
        np.array(clock_ns),
        receiver,
        {second: receiver.counter_reading_ns(second) for second in seconds},
    )


def _real_sides(station):
    navigation_file, positions_m = _RECORDINGS[station.recording]
    return {
        name: copy.deepcopy(
            _real_side(station.signals, station.start_s, station.length_s, navigation_file, *each)
        )
        for name, each in zip("ab", positions_m.items(), strict=False)
    }


@cache
def _navigation(navigation_file):
    return read_navigation([real(navigation_file)])


@cache
def _epochs(file):
    return [event for event in Recording(real(file)) if isinstance(event, Epoch)]


def _real_side(signals, start_s, length_s, navigation_file, file, position_m):
    start, signals = _epochs(file)[0].time.plus(start_s), signals.split()
    navigation, sky, moments = _navigation(navigation_file), Sky(), []
    ephemerides = [
        each
        for each in navigation
        if isinstance(each, KeplerEphemeris)
        and each.sat[0] == signals[0][0]
        and -7200 <= each.toe.since(start) <= length_s + 7200
    ]
    for ephemeris in ephemerides:
        sky.add(ephemeris)
    for epoch in _epochs(file):
        if 0 <= (at_s := round(epoch.time.since(start))) < length_s:
            moments.append(_real_moment(at_s, epoch, signals, sky, position_m))
    return Side(
        start,
        moments,
        [(0, each) for each in ephemerides],
        [each for each in navigation if isinstance(each, Klobuchar)],
        position_m,
        dict.fromkeys(signals, 30.0),  # invented, so that the times count as calibrated
        np.zeros(len(moments)),
    )


def _real_moment(at_s, epoch, signals, sky, position_m):
    moment = Moment(at_s, epoch, *np.zeros((3, len(epoch.key))))
    moment.keep(np.isin(np.char.add(epoch.sat.astype("U1"), epoch.signal), signals))
    satellites, first, row = np.unique(satellite_of(moment.epoch.key), return_index=True, return_inverse=True)
    code_m = np.fmax.reduceat(moment.epoch.pseudorange_m, first)
    sky.advance(epoch.time)
    now, later = (
        sky.look(time, satellites, code_m, position_m) for time in (epoch.time, epoch.time.plus(0.1))
    )
    moment.elevation_deg, moment.azimuth_deg = now.elevation_deg[row], now.azimuth_deg[row]
    moment.range_rate_m_s = (later.modelled_m - now.modelled_m)[row] / 0.1
    moment.keep(np.isfinite(moment.range_rate_m_s))
    return moment
