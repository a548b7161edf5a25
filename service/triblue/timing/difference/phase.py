"""The difference of two clocks from their receivers' carrier phases.

Each receiver's phase less its modelled range holds its clock and a constant of the arc. In A less B the
satellite's clock cancels, and most of its orbit's error. So the change of that difference from one epoch to
the next is the change of the two clocks' difference, with a noise of picoseconds. This module forms
those changes, and `timing/clock/` makes a clock of them.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from triblue.estimators.bands import can_remove_ionosphere
from triblue.geometry.position.baseline import range_change_m
from triblue.geometry.site import Position
from triblue.timing.clock.changes import PhaseChanges, SlipLimits, clock_change
from triblue.timing.clock.code_changes import NEW_START_S
from triblue.timing.clock.phase_clock import PhaseEpoch, PhaseReading
from triblue.timing.clock.pulls import PullMeter
from triblue.timing.clock.series import ClockLimits, ClockSeries, ClockUpdate, StoredClockSeries
from triblue.timing.clock.steps import PHASE_STEPS, Increment
from triblue.timing.combination.robust_mean import NO_MEAN, RobustMean
from triblue.timing.difference.reduced import Reduced
from triblue_drivers.arrays import Floats
from triblue_drivers.signals import NS_PER_M, satellite_of

PHASE = "phase"

# The level's time constant. On a short baseline every band gives a change of its own, and their sum hardly
# drifts. On a long one the ionospheres differ, and the sum drifts with the troposphere.
_SHORT_LEVEL_S, _LONG_LEVEL_S = 86_400.0, 3600.0
_FREQUENCY_STEP_NS = 0.1  # over an hour it is 3e-14
_LEAST_ERROR_S = 180.0  # the broadcast's errors cancel, and the codes' last at least as long as multipath
_LONE_SATELLITE_SIGMA_NS = 3.0  # of the code, where no scatter between satellites tells it
_MAX_COUNTER_NOISE_NS = 0.5  # more noise from epoch to epoch is taken to be the clocks' own
_ARC_SLACK_S = 0.1  # an arc's age is rounded, and tags wander
# Under two ephemerides a satellite's errors do not cancel, so it carries the link only where no other can.
_TWO_EPHEMERIDES_WEIGHT = 1e-3

_NO_PHASE = "the receivers have too few carrier phases in common"
_ONE_BAND = "a long baseline needs the phase on two bands at both receivers"
_LATE = "this epoch came after a later one"


class _Sample(NamedTuple):
    signal: float  # as the difference names the two receivers' signals
    phase_ns: float  # with the baseline's correction, and continuous across the jumps of the model


_NO_SAMPLE = _Sample(math.nan, math.nan)


class LastPhases(Struct):
    """The difference at the epoch that the next changes count from."""

    time_s: float = 0.0
    correction_m: Position | None = None
    samples: dict[int, _Sample] = field(default_factory=dict)  # by the key of satellite and band

    def changes_to(self, carriers: Reduced, correction_m: Position | None) -> Iterator[PhaseChanges]:
        """For each epoch; and keeps the last one's phases. `correction_m` moves B east, north and up."""
        keys = carriers.key.tolist()
        signal, before_ns = np.array([self.samples.get(key, _NO_SAMPLE) for key in keys]).T
        # A change is taken under one correction, the earlier epoch's.
        phase_ns = _corrected_ns(carriers, correction_m)
        size_ns = np.diff(phase_ns, axis=0, prepend=before_ns[None])
        if correction_m != self.correction_m:
            size_ns[0] = _corrected_ns(carriers, self.correction_m)[0] - before_ns
        size_ns[np.diff(carriers.signal, axis=0, prepend=signal[None]) != 0] = np.nan
        latest = map(_Sample, carriers.signal[-1].tolist(), phase_ns[-1].tolist())
        # JSON has no NaN.
        self.samples = {
            key: sample for key, sample in zip(keys, latest, strict=True) if math.isfinite(sample.phase_ns)
        }
        self.correction_m = correction_m

        weight = np.fmin(np.sin(np.radians(carriers.elevation_deg)) ** 2, 1.0)  # 1 without a direction
        weight[np.isnan(carriers.iode)] *= _TWO_EPHEMERIDES_WEIGHT
        elapsed_s = np.diff(carriers.time_s, prepend=self.time_s)[:, None]
        self.time_s = carriers.time_s.item(-1)
        lock_kept = carriers.arc_s >= elapsed_s - _ARC_SLACK_S
        row, column = np.nonzero(np.isfinite(size_ns))
        of_columns = satellite_of(carriers.key)[column], carriers.carriers_hz[column]
        lists = [
            array.tolist()
            for array in (size_ns[row, column], weight[row, column], lock_kept[row, column], *of_columns)
        ]
        edges = row.searchsorted(np.arange(len(size_ns) + 1)).tolist()
        return (PhaseChanges(*[values[first:end] for values in lists]) for first, end in pairwise(edges))


class LinkClock:
    """The clock series of A less B by one system. With a `step_ns` of None, steps are not looked for."""

    def __init__(
        self,
        step_ns: float | None = None,
        stored: StoredClockSeries | None = None,
        last: LastPhases | None = None,
        *,
        short: bool,
    ) -> None:
        self.short, self.level_s = short, _SHORT_LEVEL_S if short else _LONG_LEVEL_S
        limits = ClockLimits(
            self.level_s, PHASE_STEPS, step_ns or math.inf, _FREQUENCY_STEP_NS, _LEAST_ERROR_S
        )
        self.series = ClockSeries(limits, stored)
        self.last = last or LastPhases()
        self._slips, self._finds_steps = SlipLimits(remove_ionosphere=not short), step_ns is not None
        self._pulls = PullMeter(self._slips.runaway_ns)

    def update(
        self,
        carriers: Reduced,
        levels: Sequence[RobustMean],
        basis: str,
        correction_m: Position | None = None,
        code_change: Increment | None = None,
        baseline_sigma_m: float = math.nan,
    ) -> list[tuple[PhaseReading, ClockUpdate]]:
        """Takes these epochs of the difference, each with its level by the codes.

        `code_change` is for a single epoch, whose codes are to be watched for steps too.
        """
        times_s, series = carriers.time_s.tolist(), self.series
        reasons = _why_too_few(carriers, two_bands=not self.short)
        since_s = latest_s = self.last.time_s
        for row, time_s in enumerate(times_s):
            if -NEW_START_S < time_s - latest_s <= 0:
                reasons[row] = _LATE
            latest_s = latest_s if reasons[row] else time_s
        usable = np.array([reason is None for reason in reasons])
        changes = self.last.changes_to(carriers.epochs(usable), correction_m) if usable.any() else iter(())
        results = []
        for time_s, reason, level in zip(times_s, reasons, levels, strict=True):
            if reason:  # the next changes count from the last epoch that had enough phases
                results.append((PhaseReading(reason=reason), series.update(time_s, {}, None, code_change)))
                continue
            expected_ns = series.expected_change_ns(PHASE, time_s)
            change = clock_change(next(changes), time_s - since_s, self._slips, self._pulls, expected_ns)
            sigma_ns = level.sigma_ns if math.isfinite(level.sigma_ns) else _LONE_SATELLITE_SIGMA_NS
            epoch = PhaseEpoch(
                change, level.time_ns, sigma_ns, basis, baseline_sigma_m, 0.0, self._pulls.take()
            )
            increment = (
                Increment(since_s, change.size_ns if change else math.nan) if self._finds_steps else None
            )
            result = series.update(time_s, {PHASE: epoch}, increment, code_change)
            results.append((_with_counter_noise(result.phases[PHASE]), result))
            since_s = time_s
        return results


def level_of(blue: RobustMean | None, average: RobustMean, *, short: bool) -> RobustMean:
    """The code that levels the phase. `blue` is None for receivers that do not share two bands."""
    return blue or (average if short else NO_MEAN)


def _with_counter_noise(reading: PhaseReading) -> PhaseReading:
    """A counter's noise is in code and phase alike, so the level neither shows nor averages it."""
    noise_ns = min(reading.errors.noise_ns / math.sqrt(2), _MAX_COUNTER_NOISE_NS)
    return reading._replace(sigma_ns=math.hypot(reading.sigma_ns, noise_ns))


def _why_too_few(carriers: Reduced, *, two_bands: bool) -> list[str | None]:
    """For each epoch."""
    present = np.isfinite(carriers.phase_ns)
    reasons = [None if count >= 2 else _NO_PHASE for count in present.sum(axis=1).tolist()]
    if not (two_bands and present.any()):
        return reasons
    carrier_hz = np.where(present, carriers.carriers_hz, np.nan)
    first = np.unique(satellite_of(carriers.key), return_index=True)[1]
    high_hz, low_hz = (np.nan_to_num(ends.reduceat(carrier_hz, first, axis=1)) for ends in (np.fmax, np.fmin))
    for row, (highs_hz, lows_hz) in enumerate(zip(high_hz.tolist(), low_hz.tolist(), strict=True)):
        satellites = sum(
            high > low and can_remove_ionosphere((high, low))
            for high, low in zip(highs_hz, lows_hz, strict=True)
        )
        reasons[row] = reasons[row] or (None if satellites >= 2 else _NO_PHASE if satellites else _ONE_BAND)
    return reasons


def _corrected_ns(carriers: Reduced, correction_m: Position | None) -> Floats:
    phase_ns = carriers.phase_ns + carriers.model_shift_ns
    if correction_m:
        phase_ns -= NS_PER_M * range_change_m(
            np.array(correction_m), carriers.elevation_deg, carriers.azimuth_deg
        )
    return phase_ns
