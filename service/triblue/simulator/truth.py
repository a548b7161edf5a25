"""The true measurements of a scenario, and the parts that they are made of.

    code  = range + c (receiver clock − satellite clock) + troposphere + r² (ionosphere + c TGD) + errors
    phase = range + c (receiver clock − satellite clock) + troposphere − r² ionosphere + ambiguity + noise

The receiver samples when its own clock reads the time tag. Epochs are computed a block at a time.
"""

import math
from dataclasses import dataclass

import numpy as np

from triblue.geometry.atmosphere import troposphere_m
from triblue.geometry.site import Site
from triblue.geometry.tide import tide_range_m
from triblue.simulator.clocks import Clocks
from triblue.simulator.constellation import Constellation
from triblue.simulator.errors import RandomErrors
from triblue.simulator.scenario import Scenario
from triblue_drivers import signals as ids
from triblue_drivers.arrays import Floats
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import DAY_S, WEEK_S, GpsTime
from triblue_drivers.signals import L1_HZ, LIGHT_M_S

_BLOCK_EPOCHS = 128
_LOCKED_BEFORE_START_S = 100.0
_DOPPLER_STEP_S = 0.01
_SHELL_RATIO = 6371 / (6371 + 350)
_IONOSPHERE_PEAK_S = 14 * 3600


@dataclass(slots=True)
class Truth:
    """What the receiver sends, and beside it one element per row of `epoch`."""

    epoch: Epoch
    clock_ns: float  # receiver clock minus system time, as the code sees it
    lock_s: Floats
    elevation_deg: Floats
    azimuth_deg: Floats
    ionosphere_m: Floats  # slant, at L1
    troposphere_m: Floats
    noise_m: Floats
    multipath_m: Floats
    spike_m: Floats
    track_error_m: Floats
    tide_m: Floats  # in the phase only
    bias_m: Floats  # of satellite and receiver, beyond the broadcast group delay
    lab_clock_ns: float  # the same as `clock_ns`, unless the receiver has a crystal


class World:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._site = scenario, Site(scenario.position_m)
        tracked = scenario.tracked_signals
        self.constellation = Constellation(
            {name[0] for name in tracked}, scenario.start.week, scenario.broadcast_error_m
        )
        self.clocks = Clocks(scenario)
        self._first_tag_s = scenario.start.tow_s + (
            scenario.crystal.tag_offset_ms / 1000 if scenario.crystal else 0
        )
        columns = [(sat, name) for sat in self.constellation.sats for name in tracked if name[0] == sat[0]]
        sats, signals = zip(*columns, strict=True)
        self._sats, self._signals = np.array(sats), np.array([name[1:] for name in signals])
        self._sat_of = np.array([self.constellation.sats.index(sat) for sat in sats])
        self._key = np.array([ids.make_key(ids.satellite_id(s), ids.signal_id(n[1:])) for s, n in columns])
        self._frequency_hz = ids.carrier_frequency_hz(self._key, np.zeros(len(columns)))
        # On real GPS satellites, L5's delay has nothing to do with the broadcast TGD.
        self._follows_tgd = np.array([not name.startswith("G5") for name in signals])
        self._errors = RandomErrors(scenario, sats, signals)
        self._check_targets()
        self._slip_sats = [slip.sat or self.highest_sat(slip.at_s) for slip in scenario.slips]
        self._block = -1

    def elapsed_s(self, index: int) -> float:
        """Whole milliseconds, as NovAtel and GREIS tag their epochs."""
        return round(index * 1000 / self._scenario.rate_hz) / 1000

    def highest_sat(self, elapsed_s: float) -> str:
        """Of GPS, if it is tracked."""
        sats, time_s = self.constellation.sats, np.array([[self._scenario.start.tow_s + elapsed_s]])
        elevation = self._site.sight(self.constellation.seen_from(self._site.position_m, time_s)[0])[1][0]
        return sats[int(elevation[: sum(sat[0] == sats[0][0] for sat in sats)].argmax())]

    def truth(self, index: int) -> Truth:
        block, at = divmod(index, _BLOCK_EPOCHS)
        if block != self._block:
            self._compute(block)
        rows = np.flatnonzero(self._elevation_deg[at] >= self._scenario.mask_deg)
        if (most := self._scenario.most_signals) is not None:
            rows = np.sort(rows[(-self._elevation_deg[at, rows]).argsort(kind="stable")[:most]])
        code_m, phase_cyc, doppler_hz, cn0_dbhz, *parts = self._parts[at].take(rows, axis=1)
        parts.append(self._errors.bias_m[rows])
        weeks, tow_ms = divmod(round((self._first_tag_s + self.elapsed_s(index)) * 1000), 604_800_000)
        time, flags = GpsTime(self._scenario.start.week + weeks, tow_ms / 1000), np.zeros(len(rows), np.uint8)
        epoch = Epoch(
            time, self._key[rows], self._frequency_hz[rows], code_m, phase_cyc, doppler_hz, cn0_dbhz, flags
        )
        parts.append(float(self._lab_clock_s[at]) * 1e9)
        return Truth(epoch, float(self._clock_s[at, 0]) * 1e9, *parts)

    def _check_targets(self) -> None:
        """A fault that hits nothing would pass for one that the monitor withstood."""
        targets = [(spike.sat, tuple(spike.signals)) for spike in self._scenario.spikes]
        targets += [(slip.sat, tuple(slip.cycles)) for slip in self._scenario.slips]
        for sat, signals in targets:
            if not (tracked := self._signals[self._sats == (sat or self._sats[0])].tolist()):
                raise InputError(f"the simulated receiver tracks no satellite {sat}")
            if missing := [signal for signal in signals if signal not in tracked]:
                raise InputError(
                    f"a spike or slip is on {missing[0]}, but the signals are {' '.join(tracked)}"
                )

    def _compute(self, block: int) -> None:
        scenario, errors, antenna_m = self._scenario, self._errors, self._site.position_m
        elapsed_s = np.array([self.elapsed_s(block * _BLOCK_EPOCHS + at) for at in range(_BLOCK_EPOCHS)])
        code_clock_s = self.clocks.receiver_s(elapsed_s[:, None], "code")
        phase_clock_s = self.clocks.receiver_s(elapsed_s[:, None], "phase")
        true_s = round(self._first_tag_s, 3) + elapsed_s[:, None] - code_clock_s
        position_m, range_m, satellite_clock_s = self.constellation.seen_from(antenna_m, true_s)
        _, elevation, azimuth = self._site.sight(position_m)
        risen = np.maximum(elevation, 0.0)
        troposphere, ionosphere = troposphere_m(self._site, risen), self._ionosphere_m(true_s, risen)
        common_m = range_m + troposphere - LIGHT_M_S * satellite_clock_s
        if scenario.satellite_wander_m:
            common_m += scenario.satellite_wander_m * self.constellation.wander(true_s)
        later_m = self._path_m(true_s + _DOPPLER_STEP_S)
        closing_m_s = (range_m + troposphere - later_m) / _DOPPLER_STEP_S
        by_sat = common_m, closing_m_s, np.degrees(elevation), np.degrees(azimuth), ionosphere, troposphere
        common_m, closing_m_s, elevation_deg, azimuth_deg, ionosphere, troposphere = np.array(by_sat)[
            ..., self._sat_of
        ]

        scale = 1 + 2 * scenario.worse_when_low * np.exp(-np.abs(elevation_deg) / 15)
        noise_m = scale * errors.code_noise_m(block, _BLOCK_EPOCHS)
        code_errors_m = (
            noise_m,
            scale * errors.multipath_m(elapsed_s),
            self._spikes_m(elapsed_s),
            errors.track_error_m(elapsed_s),
        )
        dispersion, cycles_per_m = (L1_HZ / self._frequency_hz) ** 2, self._frequency_hz / LIGHT_M_S
        group_delay_m = LIGHT_M_S * self.constellation.group_delay_s[self._sat_of] * self._follows_tgd
        code_m = common_m + LIGHT_M_S * code_clock_s + dispersion * (ionosphere + group_delay_m)
        code_m += errors.bias_m + sum(code_errors_m)
        phase_m = common_m + LIGHT_M_S * phase_clock_s - dispersion * ionosphere
        # Only the phase gets the tide. Times from the code leave it in, and would be off the truth by 0.5 ns.
        gps_s = scenario.start.week * WEEK_S + true_s[:, 0]
        tide_m = tide_range_m(antenna_m, gps_s, elevation_deg, azimuth_deg)
        phase_m += tide_m + errors.phase_noise_m(block, _BLOCK_EPOCHS)
        ambiguity_cyc, lock_s = self._ambiguities(elapsed_s[:, None])
        drift_ns_s = self.clocks.receiver_drift_ns_s(elapsed_s[:, None])
        doppler_hz = (closing_m_s - drift_ns_s * 1e-9 * LIGHT_M_S) * cycles_per_m
        cn0_dbhz = np.round(4 * (37 + 14 * np.sqrt(np.sin(risen)))[:, self._sat_of]) / 4
        measured = code_m, phase_m * cycles_per_m + ambiguity_cyc, doppler_hz, cn0_dbhz
        parts = lock_s, elevation_deg, azimuth_deg, ionosphere, troposphere, *code_errors_m, tide_m
        self._parts: Floats = np.stack([*measured, *parts], axis=1)
        self._elevation_deg: Floats = elevation_deg
        self._block, self._clock_s = block, code_clock_s
        self._lab_clock_s = self.clocks.lab_s(elapsed_s)

    def _path_m(self, true_s: Floats) -> Floats:
        position_m, range_m, _ = self.constellation.seen_from(self._site.position_m, true_s)
        return range_m + troposphere_m(self._site, np.maximum(self._site.sight(position_m)[1], 0.0))

    def _ionosphere_m(self, time_s: Floats, elevation_rad: Floats) -> Floats:
        """A thin shell that falls to 40% at night. It is smooth, which the broadcast model is not."""
        from_peak_rad = math.tau * (time_s - _IONOSPHERE_PEAK_S) / DAY_S + self._site.longitude_rad
        zenith_m = self._scenario.ionosphere_m * (0.7 + 0.3 * np.cos(from_peak_rad))
        slant_m: Floats = zenith_m / np.sqrt(1 - (_SHELL_RATIO * np.cos(elevation_rad)) ** 2)
        return slant_m

    def _spikes_m(self, elapsed_s: Floats) -> Floats:
        spikes_m = np.zeros((len(elapsed_s), len(self._key)))
        for spike in self._scenario.spikes:
            repeats = np.maximum(elapsed_s - spike.at_s, 0) // (spike.every_s or math.inf)
            began_s = spike.at_s + repeats * (spike.every_s or 0.0)
            active = (elapsed_s >= began_s) & (elapsed_s < began_s + spike.duration_s)
            for each_s in np.unique(began_s[active]).tolist():
                hit = (self._sats == (spike.sat or self.highest_sat(each_s))) & np.isin(
                    self._signals, spike.signals
                )
                spikes_m[np.ix_(active & (began_s == each_s), hit)] += spike.size_m
        return spikes_m

    def _ambiguities(self, elapsed_s: Floats) -> tuple[Floats, Floats]:
        ambiguity_cyc = np.tile((self._key + self._scenario.seed % 201) % 201 - 100.0, (len(elapsed_s), 1))
        lock_s = np.tile(elapsed_s + _LOCKED_BEFORE_START_S, len(self._key))
        for slip, sat in zip(self._scenario.slips, self._slip_sats, strict=True):
            since_s = elapsed_s - slip.at_s
            for signal, cycles in slip.cycles.items():
                hit = (self._sats == sat) & (self._signals == signal)
                ambiguity_cyc[:, hit] += cycles * (since_s >= 0)
                if slip.flagged:
                    lock_s[:, hit] = np.minimum(lock_s[:, hit], np.where(since_s >= 0, since_s, np.inf))
        return ambiguity_cyc, lock_s
