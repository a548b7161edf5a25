"""The difference of two clocks from their receivers' carrier phases.

Each receiver's phase less its modelled range holds its clock and a constant of the arc. In A less B the
satellite's clock cancels, and most of its orbit's error. So the change of that difference from one epoch to
the next is the change of the two clocks' difference, with a noise of picoseconds. `timing/phase_clock.py`
adds the changes up, and levels the sum to the code.

On a short baseline every band gives a change of its own. On a long one the ionospheres differ, and each
satellite gives the ionosphere-free change of its outermost bands.

A change counts if both receivers say that its arc went on. After a gap or a restart they cannot say so, and
the phases must show it themselves: nearly all must agree, and so must the bands or the clock's own rate.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue.estimators.blue.offsets import pair_prediction
from triblue.geometry.position.baseline import range_change_m
from triblue.payloads.measurements import SatelliteRow, SignalRow
from triblue.timing.combination.equal_weights import give_a_time
from triblue.timing.combination.robust_mean import NO_MEAN, Mean
from triblue.timing.difference.table import NO_IODE
from triblue.timing.phase_clock import PhaseClock, PhaseReading, PhaseRun, agreed_change
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import MILLISECOND_NS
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

# Time constants of the level. A short link's sum hardly drifts, and a long one's does with the troposphere.
SHORT_LEVEL_S, LONG_LEVEL_S = 86_400.0, 3600.0
# A change further than this from the median is a slip. Half a cycle is 0.32 ns, and one cycle on both bands
# is 0.36 ns when free of ionosphere.
_SLIP_NS = 0.2
_MAX_GAP_S = 900.0  # beyond it, the errors of the model no longer stay the same
_ARC_SLACK_S = 0.1  # an arc's age is rounded, and tags wander
# Where no arc vouches: the share of the changes that must agree, and the fewest satellites among them.
_UNVOUCHED_SHARE, _UNVOUCHED_SATELLITES = 0.7, 3
_BANDS_AGREE_NS = 0.1  # one cycle on L1 and on L2 differ by 0.18 ns
# A true step moves every satellite. If this share kept to the clock's rate, the others have slipped.
_STEADY_SHARE = 0.25
# Under two ephemerides a satellite's errors do not cancel, so it carries the link only where no other can.
_TWO_EPHEMERIDES_WEIGHT = 1e-3
_LONE_SATELLITE_SIGMA_NS = 3.0  # of the code, where no scatter between satellites tells it
_NEW_START_S = 3600.0  # an epoch further back than this is no latecomer: the data has started anew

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


class StoredPhase(Struct):
    short: bool
    time_s: float
    correction_m: tuple[float, float, float] | None
    samples: dict[int, _Sample]  # by key
    run: PhaseRun | None


class _Change(NamedTuple):
    satellite: int
    carrier_hz: float
    size_ns: float
    weight: float
    vouched: bool  # both receivers' arcs went on


class LinkReading(NamedTuple):
    clock: PhaseReading
    # Since the last epoch that had phases. NaN: the phase broke. None: this epoch was passed over.
    change_ns: float | None = None


class LinkPhase:
    """For the differences of one system."""

    def __init__(self, *, short: bool, stored: StoredPhase | None = None) -> None:
        if stored is None or stored.short != short:
            stored = StoredPhase(short, 0.0, None, {}, None)
        self.short = short
        self._clock = PhaseClock(SHORT_LEVEL_S if short else LONG_LEVEL_S, stored.run)
        self._time_s, self._samples, self._correction_m = stored.time_s, stored.samples, stored.correction_m

    def update(
        self,
        time_s: float,
        phases: Phases,
        code: Mean,
        basis: str = "",
        correction_m: tuple[float, float, float] | None = None,
    ) -> LinkReading:
        """`code` is the level, and `basis` what it rests on. `correction_m` moves B east, north and up."""
        elapsed_s = time_s - self._time_s
        if -_NEW_START_S < elapsed_s <= 0:
            return LinkReading(PhaseReading(reason=_LATE))
        phases = phases.take(np.isfinite(phases.phase_ns))
        if reason := self._why_too_few(phases):
            return LinkReading(PhaseReading(reason=reason))
        # A change is taken under one correction, the earlier epoch's.
        samples = _samples(phases, self._correction_m)
        change_ns = None
        if 0 < elapsed_s <= _MAX_GAP_S:
            changes = self._changes(phases, samples, elapsed_s)
            change_ns = _clock_change_ns(changes, self._clock.expected_change_ns(time_s), short=self.short)
        self._samples = samples if correction_m == self._correction_m else _samples(phases, correction_m)
        self._time_s, self._correction_m = time_s, correction_m
        sigma_ns = code.sigma_ns if math.isfinite(code.sigma_ns) else _LONE_SATELLITE_SIGMA_NS
        reading = self._clock.update(time_s, change_ns, code.time_ns, sigma_ns, basis)
        return LinkReading(reading, math.nan if change_ns is None else change_ns)

    def restart_frequency(self) -> None:
        """After a step, which a window across it would show as a frequency."""
        self._clock.restart_frequency()

    def snapshot(self) -> StoredPhase:
        # JSON has no NaN, which a satellite without a direction gets.
        samples = {key: each for key, each in self._samples.items() if math.isfinite(each.phase_ns)}
        return StoredPhase(self.short, self._time_s, self._correction_m, samples, self._clock.snapshot())

    def _why_too_few(self, phases: Phases) -> str | None:
        if len(phases.key) < 2:
            return _NO_PHASE
        if self.short:
            return None
        carriers_hz = defaultdict(list)
        for key in phases.key.tolist():
            carriers_hz[satellite_of(key)].append(_carrier_hz(key))
        on_two_bands = sum(give_a_time((max(each), min(each))) for each in carriers_hz.values())
        return None if on_two_bands >= 2 else _NO_PHASE if on_two_bands else _ONE_BAND

    def _changes(self, phases: Phases, samples: dict[int, _Sample], elapsed_s: float) -> list[_Change]:
        weights = np.nan_to_num(np.sin(np.radians(phases.elevation_deg)) ** 2, nan=1.0)
        weights[phases.iode == NO_IODE] *= _TWO_EPHEMERIDES_WEIGHT
        vouched = (phases.arc_s >= elapsed_s - _ARC_SLACK_S).tolist()
        return [
            _Change(satellite_of(key), _carrier_hz(key), now.phase_ns - before.phase_ns, weight, goes_on)
            for (key, now), weight, goes_on in zip(samples.items(), weights.tolist(), vouched, strict=True)
            if (before := self._samples.get(key)) and before.other_key == now.other_key
        ]


def within_millisecond_ns(values_ns: Floats) -> Floats:
    """Less the nearest whole millisecond, by which receivers step their clocks on purpose."""
    return values_ns - np.rint(values_ns / MILLISECOND_NS) * MILLISECOND_NS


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


def _clock_change_ns(changes: list[_Change], expected_ns: float, *, short: bool) -> float | None:
    """None if the phases do not tell."""
    vouched = [each for each in changes if each.vouched]
    change_ns = _agreed_ns(vouched if short else _free_of_ionosphere(vouched), expected_ns)
    if change_ns is not None:
        return change_ns
    usable = changes if short else _free_of_ionosphere(changes)
    change_ns = _agreed_ns(usable, expected_ns)
    if change_ns is None:
        return None
    agreeing = [each for each in usable if abs(each.size_ns - change_ns) <= _SLIP_NS]
    satellites = {each.satellite for each in agreeing}
    if len(satellites) < _UNVOUCHED_SATELLITES:
        return None
    if abs(_off_expected_ns(change_ns, expected_ns)) <= _SLIP_NS:
        return change_ns
    nearly_all = len(agreeing) >= _UNVOUCHED_SHARE * len(usable)
    return (
        change_ns if nearly_all and _bands_agree([c for c in changes if c.satellite in satellites]) else None
    )


def _agreed_ns(changes: Sequence[_Change], expected_ns: float) -> float | None:
    def majority_ns(among: Sequence[_Change]) -> float | None:
        sizes_ns, weights = [each.size_ns for each in among], [each.weight for each in among]
        change = agreed_change(sizes_ns, weights, _SLIP_NS, expected_ns)
        return change.size_ns if change else None

    change_ns = majority_ns(changes)
    if change_ns is not None and not abs(change_ns - expected_ns) > _SLIP_NS:
        return change_ns
    steady = [
        each
        for each in changes
        if abs(each.size_ns - expected_ns) <= _SLIP_NS / 2
        and (change_ns is None or abs(each.size_ns - change_ns) > _SLIP_NS)
    ]
    return majority_ns(steady) if len(steady) >= max(_STEADY_SHARE * len(changes), 2) else change_ns


def _off_expected_ns(change_ns: float, expected_ns: float) -> float:
    """Without whole milliseconds, by which receivers step on purpose. NaN if nothing is expected."""
    return math.remainder(change_ns - expected_ns, MILLISECOND_NS)


def _bands_agree(changes: Iterable[_Change]) -> bool:
    """Whole cycles of two bands have different lengths, and a change of the clock is the same on both."""
    by_carrier_ns = defaultdict(list)
    for each in changes:
        by_carrier_ns[each.carrier_hz].append(each.size_ns)
    medians_ns = [median(sizes_ns) for sizes_ns in by_carrier_ns.values() if len(sizes_ns) > 1]
    return len(medians_ns) > 1 and max(medians_ns) - min(medians_ns) <= _BANDS_AGREE_NS


def _free_of_ionosphere(changes: Iterable[_Change]) -> list[_Change]:
    by_satellite = defaultdict(list)
    for each in sorted(changes, key=lambda each: each.carrier_hz):
        by_satellite[each.satellite].append(each)
    combined = []
    for bands in by_satellite.values():
        low, high = bands[0], bands[-1]
        if give_a_time((high.carrier_hz, low.carrier_hz)):
            size_ns = pair_prediction(high.size_ns, low.size_ns, high.carrier_hz, low.carrier_hz, math.inf)
            combined.append(high._replace(size_ns=size_ns))
    return combined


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
