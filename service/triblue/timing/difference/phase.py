"""The difference of two clocks from their receivers' carrier phases.

Each receiver's phase less its modelled range holds its clock and a constant of the arc. In A less B the
satellite's clock cancels, and most of its orbit's error. So the change of that difference from one epoch to
the next is the change of the two clocks' difference, with a noise of picoseconds. This module forms
those changes, and `timing/clock/` makes a clock of them.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from triblue.estimators.bands import can_remove_ionosphere
from triblue.geometry.position.baseline import range_change_m
from triblue.payloads.measurements import SatelliteRow, SignalRow
from triblue.timing.clock.changes import PhaseChanges
from triblue.timing.clock.code_changes import NEW_START_S
from triblue.timing.clock.series import ClockResult, ClockSeries, CodeLevel
from triblue.timing.clock.steps import Increment
from triblue.timing.combination.robust_mean import NO_MEAN, Mean
from triblue.timing.difference.table import NO_IODE
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.signals import (
    NS_PER_M,
    SATELLITE_NAMES,
    band_frequency_hz,
    band_of,
    make_key,
    satellite_id,
    satellite_of,
    signal_id,
)

PHASE = "phase"

_ARC_SLACK_S = 0.1  # an arc's age is rounded, and tags wander
# Under two ephemerides a satellite's errors do not cancel, so it carries the link only where no other can.
_TWO_EPHEMERIDES_WEIGHT = 1e-3

_NO_PHASE = "the receivers have too few carrier phases in common"
_ONE_BAND = "a long baseline needs the phase on two bands at both receivers"
_LATE = "this epoch came after a later one"

_BANDS = 10  # RINEX band digits
_SATELLITE_NAMES = SATELLITE_NAMES.tolist()


class Phases(NamedTuple):
    """One system and instant, of one receiver or A less B. A row per satellite and band; NaN is missing."""

    key: Ints  # satellite and signal; of a difference, A's
    other_key: Ints  # of a difference, B's
    iode: Ints
    phase_ns: Floats  # less the modelled range
    code_ns: Floats  # likewise
    model_shift_ns: Floats  # added to either, it takes out the jumps of the model
    arc_s: Floats
    elevation_deg: Floats
    azimuth_deg: Floats

    @classmethod
    def joined(cls, systems: Sequence["Phases"]) -> "Phases":
        return cls._make(map(np.concatenate, zip(*systems, strict=True)))

    @property
    def sats(self) -> list[str]:
        return [_SATELLITE_NAMES[each] for each in satellite_of(self.key).tolist()]

    def take(self, rows: Bools | Ints) -> "Phases":
        return Phases._make(column[rows] for column in self)


NO_PHASES = Phases(*np.zeros((3, 0), np.intp), *np.zeros((6, 0)))


def make_phases(rows: Iterable[tuple[SignalRow, SatelliteRow]]) -> Phases:
    """Each row must have a time. Of a band's signals, the first with a phase is taken."""
    by_band: dict[int, tuple[float | None, ...]] = {}
    with_phase = set()
    for row, sat in rows:
        key, band, ns_per_cycle = _carrier(row.sat, row.signal)
        if band in with_phase:
            continue
        phase_ns = math.nan
        if row.phase_cyc is not None and row.pseudorange_m is not None and row.time_ns is not None:
            # The code less its time is the modelled range.
            phase_ns = row.phase_cyc * ns_per_cycle - row.pseudorange_m * NS_PER_M + row.time_ns
        if math.isfinite(phase_ns):
            with_phase.add(band)
        measured = phase_ns, row.time_ns, sat.model_shift_ns, row.arc_s, sat.elevation_deg, sat.azimuth_deg
        by_band[band] = key, NO_IODE if sat.iode is None else sat.iode, *measured
    keys, iode, *columns = np.array([by_band[band] for band in sorted(by_band)], dtype=float).T
    keys = keys.astype(np.intp)
    return Phases(keys, keys, iode.astype(np.intp), *columns)


def phase_difference(a: Phases, b: Phases) -> Phases:
    """A less B on the bands that both have. `iode` is NO_IODE where theirs differ."""
    bands_a, bands_b = _band_key(a.key), _band_key(b.key)
    if not np.array_equal(bands_a, bands_b):
        _, rows_a, rows_b = np.intersect1d(bands_a, bands_b, assume_unique=True, return_indices=True)
        a, b = a.take(rows_a), b.take(rows_b)
    return Phases(
        a.key,
        b.key,
        np.where(a.iode == b.iode, a.iode, NO_IODE),
        a.phase_ns - b.phase_ns,
        a.code_ns - b.code_ns,
        a.model_shift_ns - b.model_shift_ns,
        np.minimum(a.arc_s, b.arc_s),
        np.minimum(a.elevation_deg, b.elevation_deg),
        b.azimuth_deg,
    )


class _Sample(NamedTuple):
    """One row of a difference, as the next epoch needs it."""

    other_key: int
    phase_ns: float  # with the baseline's correction, and continuous across the jumps of the model


class LastPhases(Struct):
    """The difference at the epoch that the next changes count from."""

    correction_m: tuple[float, float, float] | None = None
    samples: dict[int, _Sample] = field(default_factory=dict)  # by key

    def changes_to(
        self, phases: Phases, elapsed_s: float, correction_m: tuple[float, float, float] | None
    ) -> PhaseChanges:
        """Keeps these phases. `correction_m` moves B east, north and up."""
        weights = np.nan_to_num(np.sin(np.radians(phases.elevation_deg)) ** 2, nan=1.0)
        weights[phases.iode == NO_IODE] *= _TWO_EPHEMERIDES_WEIGHT
        # A change is taken under one correction, the earlier epoch's.
        samples, keys = _samples(phases, self.correction_m), phases.key.tolist()
        sizes_ns = [
            now.phase_ns - before.phase_ns
            if (before := self.samples.get(key)) and before.other_key == now.other_key
            else math.nan
            for key, now in samples.items()
        ]
        if correction_m != self.correction_m:
            samples = _samples(phases, correction_m)
        # JSON has no NaN, which a satellite without a direction gets.
        self.samples = {key: sample for key, sample in samples.items() if math.isfinite(sample.phase_ns)}
        self.correction_m = correction_m
        changes = PhaseChanges(
            sizes_ns,
            weights.tolist(),
            (phases.arc_s >= elapsed_s - _ARC_SLACK_S).tolist(),
            satellite_of(phases.key).tolist(),
            list(map(_carrier_hz, keys)),
        )
        return changes.where(list(map(math.isfinite, sizes_ns)))


def carry_link(
    series: ClockSeries,
    last: LastPhases,
    time_s: float,
    phases: Phases,
    code: Mean,
    *,
    basis: str,
    correction_m: tuple[float, float, float] | None = None,
    code_change: Increment | None = None,
) -> ClockResult:
    """Gives the series one epoch of a difference, and keeps its phases in `last`."""
    elapsed_s = time_s - series.time_s
    phases = phases.take(np.isfinite(phases.phase_ns))
    reason = _LATE if -NEW_START_S < elapsed_s <= 0 else _why_too_few(phases, series)
    if reason:
        return series.update_without_phases(time_s, reason, code_change)
    changes = last.changes_to(phases, elapsed_s, correction_m)
    return series.update(time_s, changes, CodeLevel(code.time_ns, code.sigma_ns), basis, code_change)


def _why_too_few(phases: Phases, series: ClockSeries) -> str | None:
    if len(phases.key) < 2:
        return _NO_PHASE
    if not series.limits.slips.remove_ionosphere:
        return None
    carriers_hz = defaultdict(list)
    for key in phases.key.tolist():
        carriers_hz[satellite_of(key)].append(_carrier_hz(key))
    on_two_bands = sum(can_remove_ionosphere((max(bands), min(bands))) for bands in carriers_hz.values())
    return None if on_two_bands >= 2 else _NO_PHASE if on_two_bands else _ONE_BAND


def level_of(blue: Mean | None, average: Mean, *, short: bool) -> Mean:
    """The code that levels the phase. `blue` is None for receivers that do not share two bands."""
    return blue or (average if short else NO_MEAN)


def _samples(phases: Phases, correction_m: tuple[float, float, float] | None) -> dict[int, _Sample]:
    phase_ns = phases.phase_ns + phases.model_shift_ns
    if correction_m:
        phase_ns -= NS_PER_M * range_change_m(
            np.array(correction_m), phases.elevation_deg, phases.azimuth_deg
        )
    samples = map(_Sample, phases.other_key.tolist(), phase_ns.tolist())
    return dict(zip(phases.key.tolist(), samples, strict=True))


def _band_key(key: Ints) -> Ints:
    return satellite_of(key) * _BANDS + band_of(key)


@lru_cache(maxsize=4096)
def _carrier(sat: str, signal: str) -> tuple[int, int, float]:
    """The row's key, one for its satellite and band, and the length of a cycle in nanoseconds."""
    key = make_key(satellite_id(sat), signal_id(signal))
    return key, satellite_of(key) * _BANDS + band_of(key), 1e9 / _carrier_hz(key)


@lru_cache(maxsize=4096)
def _carrier_hz(key: int) -> float:
    return band_frequency_hz(_SATELLITE_NAMES[satellite_of(key)][0], band_of(key))
