"""Analyses the satellites of one system: decides on the mask and on each signal's kind, then adds them up."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from triblue.estimators.multipath.residuals import AVERAGE_S
from triblue.geometry.site import Position, towards
from triblue.geometry.sky import Sky
from triblue.studies.analyze.intake import EpochIntake
from triblue.studies.analyze.series import SatelliteSeries, SignalRule, make_series, sample_epochs
from triblue.studies.analyze.statistics import SystemStatistics
from triblue_drivers.arrays import Bools, Floats
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import TAG_LEAD_S, GpsTime
from triblue_drivers.signals import SATELLITE_NAMES, SIGNAL_NAMES

# A signal is taken as single-band where less than this share of it has a second band's phase.
_MIN_TWO_BAND_SHARE = 0.2
_DIRECTION_STEP_S = 120.0  # interpolation over this long errs by about 0.002 degrees
_EPOCHS_AT_ONCE = 50_000  # bounds the memory


class Directions:
    """Where satellites stood, interpolated along their orbits. Degrees; NaN without orbit or position."""

    def __init__(
        self, sky: Sky, position_m: Position | None, satellites: Sequence[int], times_s: Floats
    ) -> None:
        steps = np.unique(times_s // _DIRECTION_STEP_S)
        self._grid_s = np.union1d(steps, steps + 1) * _DIRECTION_STEP_S
        self._column = {satellite: at for at, satellite in enumerate(satellites)}
        if position_m is None:
            elevation = azimuth = np.full((len(self._grid_s), len(satellites)), np.nan)
        else:
            elevation, azimuth = sky.directions(self._grid_s, np.array(satellites), position_m)
        # As vectors, which neither wrap in the north nor whirl at the zenith.
        self._towards = towards(elevation, azimuth)

    def at(self, satellite: int, times_s: Floats) -> tuple[Floats, Floats]:
        """Elevation and azimuth."""
        column = self._column[satellite]
        east, north, up = (np.interp(times_s, self._grid_s, part) for part in self._towards[:, column].T)
        return np.degrees(np.arctan2(up, np.hypot(east, north))), np.degrees(np.arctan2(east, north)) % 360

    def count_above(self, satellite: int, times_s: Floats, mask_deg: float) -> int:
        parts_s = np.split(times_s, range(_EPOCHS_AT_ONCE, len(times_s), _EPOCHS_AT_ONCE))
        return sum(int(np.count_nonzero(self.at(satellite, part_s)[0] >= mask_deg)) for part_s in parts_s)

    def known(self, satellite: int, times_s: Floats) -> Bools:
        return np.isfinite(np.interp(times_s, self._grid_s, self._towards[:, self._column[satellite], 0]))


class SystemAnalyser:
    def __init__(self, intake: EpochIntake, mask_deg: float) -> None:
        self.samples, self.times_s, self.sky = intake.samples, intake.times_s, intake.sky
        self.mask_deg = mask_deg
        self.without_orbit: list[str] = []  # satellites left out for that, wholly or partly
        self.passes: list[str] = []  # of the last satellite
        self._intake, self._position_m = intake, intake.front_end.locator.position_m

    def two_band_series(self, step_s: float) -> Iterator[tuple[list[str], SatelliteSeries]]:
        """Of some passes at a time, unmasked and with an epoch every `step_s`; and the signals, as G1C."""
        kept = np.diff((self.times_s + TAG_LEAD_S) // step_s, prepend=-1) != 0
        for satellites in self._intake.systems():
            directions = Directions(self.sky, self._position_m, satellites, self.times_s)
            system = SATELLITE_NAMES[satellites[0]][0]
            rules = [rule for rule in self._rules(satellites, directions)[0] if not rule.single_band]
            names = [system + str(SIGNAL_NAMES[rule.signal]) for rule in rules]
            for satellite in satellites if rules and system != "S" else ():
                angles_deg_at = partial(directions.at, satellite)
                for samples in self.samples.stretches(satellite, self.times_s):
                    if len(samples := samples[kept[samples["epoch"]]]):
                        yield names, make_series(samples, rules, self.times_s, angles_deg_at, AVERAGE_S)

    def analyse(self, satellites: Sequence[int], pass_number: int | None) -> SystemStatistics:
        """`satellites` are of one system."""
        directions = Directions(self.sky, self._position_m, satellites, self.times_s)
        rules, masked = self._rules(satellites, directions)
        statistics = SystemStatistics(SATELLITE_NAMES[satellites[0]][0], rules, masked=masked)
        for satellite in satellites:
            sat = str(SATELLITE_NAMES[satellite])
            stretches = self._above_mask(satellite, rules, directions, masked=masked)
            # It should have been received at the epochs that have it, and at those with it in view.
            due_epochs, times_s = 0, self.times_s
            for series in self._one_pass(sat, stretches, pass_number) if pass_number else stretches:
                statistics.add(sat, series)
                due_epochs += len(series.time_s)
                if masked:  # those in view are counted below
                    due_epochs -= int(np.count_nonzero(series.elevation_deg >= self.mask_deg))
                if pass_number:
                    times_s = times_s[(times_s >= series.time_s[0]) & (times_s <= series.time_s[-1])]
            if masked:
                due_epochs += directions.count_above(satellite, times_s, self.mask_deg)
            statistics.end_satellite(sat, due_epochs)
        return statistics

    def _above_mask(
        self, satellite: int, rules: list[SignalRule], directions: Directions, *, masked: bool
    ) -> Iterator[SatelliteSeries]:
        """Some passes at a time, none empty. Notes the passes, and whether an orbit was lacking."""
        sat, angles_deg_at = str(SATELLITE_NAMES[satellite]), partial(directions.at, satellite)
        min_arc_s = min(AVERAGE_S, float(np.ptp(self.times_s)) / 2)
        self.passes = []
        for samples in self.samples.stretches(satellite, self.times_s):
            series = make_series(samples, rules, self.times_s, angles_deg_at, min_arc_s)
            # A mask of zero leaves out nothing, not even what has no orbit.
            if masked and self.mask_deg:
                if np.isnan(series.elevation_deg).any() and sat not in self.without_orbit:
                    self.without_orbit.append(sat)
                series = series.columns(series.elevation_deg >= self.mask_deg)
            self.passes += map(_span, series.passes())
            if len(series.time_s):
                yield series

    def _rules(self, satellites: Sequence[int], directions: Directions) -> tuple[list[SignalRule], bool]:
        """Each signal's rule, and whether most samples have an elevation to be masked by."""
        codes, in_arcs, two_bands, own_phase = np.zeros((4, len(SIGNAL_NAMES)))
        has_elevation: Counter[bool] = Counter()
        for satellite in satellites:
            for samples in self.samples.stretches(satellite, self.times_s):
                signal, near, in_arc = samples["signal"], samples["near"], np.isfinite(samples["cmc_m"])
                codes += np.bincount(signal, minlength=len(codes))
                in_arcs += np.bincount(signal, in_arc, len(codes))
                two_bands += np.bincount(signal, in_arc & (near != samples["far"]), len(codes))
                own_phase += np.bincount(signal, in_arc & (near == signal), len(codes))
                known = directions.known(satellite, self.times_s[sample_epochs(samples)[0]])
                has_elevation.update({True: int(known.sum()), False: int((~known).sum())})
        single_band, has_own = two_bands < _MIN_TWO_BAND_SHARE * in_arcs, own_phase > in_arcs / 2
        signals = np.flatnonzero(codes).tolist()
        rules = [SignalRule(signal, bool(single_band[signal]), bool(has_own[signal])) for signal in signals]
        return rules, has_elevation[True] > has_elevation[False]

    def _one_pass(self, sat: str, stretches: Iterator[SatelliteSeries], number: int) -> list[SatelliteSeries]:
        passes = (one_pass for series in stretches for one_pass in series.passes())
        chosen = [one_pass for at, one_pass in enumerate(passes, start=1) if at == number]
        if not chosen:
            found = "; ".join(f"{at} from {span}" for at, span in enumerate(self.passes, start=1))
            only = f", only: {found}" if found else ""
            raise InputError(f"{sat} has no pass {number} above the mask{only}")
        return chosen


def _span(series: SatelliteSeries) -> str:
    start, end = (GpsTime.normalised(0, time_s).calendar() for time_s in series.time_s[[0, -1]].tolist())
    return f"{start:%Y-%m-%d %H:%M} to {end:%H:%M}"
