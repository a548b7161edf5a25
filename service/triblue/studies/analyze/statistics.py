"""One system's statistics, to which one satellite after another is added. NaN is no sample."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from triblue.estimators.sums import correlation, pair_sums, rms
from triblue.studies.analyze.results import CorrelationResult, PairResult, SatelliteResult, SignalResult
from triblue.studies.analyze.series import MIN_AVERAGED_ARC_S, SatelliteSeries, SignalRule
from triblue_drivers.arrays import Bools, Floats
from triblue_drivers.signals import SIGNAL_BITS, SIGNAL_MASK, SIGNAL_NAMES


class Bins(NamedTuple):
    step: float
    number: int


_MIN_CORRELATION_SAMPLES = 30  # with fewer, chance alone gives over 0.2
_NAMED_PAIR_SHARE = 0.1  # a rarer phase pair is left out of a signal's label
# The bins of the report's curves and maps.
_ELEVATION_BINS, _CN0_BINS = Bins(step=5, number=18), Bins(step=2, number=32)
_MAP_AZIMUTH_BINS, _MAP_ELEVATION_BINS = Bins(step=10, number=36), Bins(step=10, number=9)


class SystemStatistics:
    def __init__(self, system: str, rules: list[SignalRule], *, masked: bool) -> None:
        self.system, self.masked = system, masked
        self.names = [str(SIGNAL_NAMES[rule.signal]) for rule in rules]
        self._rules = rules
        count = len(self.names)
        self.total, self.multipath = ErrorProducts(count), ErrorProducts(count)
        self.total_by_elevation = Binned(count, _ELEVATION_BINS)
        self.multipath_by_elevation = Binned(count, _ELEVATION_BINS)
        self.total_by_cn0 = Binned(count, _CN0_BINS)
        self.multipath_by_direction = Binned(count, _MAP_AZIMUTH_BINS, _MAP_ELEVATION_BINS)
        self.satellites: list[SatelliteResult] = []
        self.best_pass: tuple[str, SatelliteSeries] | None = None
        self._best_pass_samples = 0
        self._codes, self._expected, self._cn0_count, self._cn0_sum, self._arc_sum_s = np.zeros((5, count))
        self._peak_ns = np.full(count, np.nan)
        self._pairs: list[dict[int, Floats]] = [defaultdict(lambda: np.zeros(2)) for _ in self.names]
        self._satellite = _SatelliteSums(count)  # of the one that is being added

    def add(self, sat: str, series: SatelliteSeries) -> None:
        """Some passes above the mask. After a satellite's last, call `end_satellite`."""
        self.total.add(series.total_ns)
        self.multipath.add(series.multipath_ns)
        self.total_by_elevation.add(series.total_ns, series.elevation_deg)
        self.multipath_by_elevation.add(series.multipath_ns, series.elevation_deg)
        self.total_by_cn0.add(series.total_ns, series.cn0_dbhz)
        self.multipath_by_direction.add(series.multipath_ns, series.azimuth_deg, series.elevation_deg)
        self._codes += series.has_code.sum(axis=1)
        self._cn0_count += np.isfinite(series.cn0_dbhz).sum(axis=1)
        self._cn0_sum += np.nansum(series.cn0_dbhz, axis=1, where=np.isfinite(series.cn0_dbhz))
        self._arc_sum_s += np.nansum(series.arc_s, axis=1)
        self._peak_ns = np.fmax(self._peak_ns, np.fmax.reduce(np.abs(series.total_ns), axis=1))
        self._add_pairs(series)
        self._satellite.add(series)
        for one_pass in series.passes():
            if (samples := int(np.isfinite(one_pass.total_ns).sum())) > self._best_pass_samples:
                self.best_pass, self._best_pass_samples = (sat, one_pass), samples

    def end_satellite(self, sat: str, expected_epochs: int) -> None:
        sums, self._satellite = self._satellite, _SatelliteSums(len(self.names))
        self._expected += expected_epochs * sums.has_code
        total_ns, multipath_ns = rms(sums.squares_ns2, sums.samples).tolist()
        for row in np.flatnonzero(sums.has_code).tolist():
            result = SatelliteResult(
                sat=sat,
                signal=self.names[row],
                total_rms_ns=total_ns[row],
                multipath_rms_ns=multipath_ns[row],
                n=int(sums.samples[0, row]),
                slips=int(sums.slips[row]),
            )
            self.satellites.append(result)

    def signals(self) -> list[SignalResult]:
        total_ns, multipath_ns = self.total.rms().tolist(), self.multipath.rms().tolist()
        results = []
        for row, name in enumerate(self.names):
            if not self._codes[row]:
                continue
            pairs = [
                PairResult(_pair_name(pair), math.sqrt(square_sum / count), int(count))
                for pair, (square_sum, count) in sorted(self._pairs[row].items(), key=lambda p: -p[1][1])
            ]
            used = sum(pair.n for pair in pairs)
            satellites = [satellite for satellite in self.satellites if satellite.signal == name]
            result = SignalResult(
                system=self.system,
                signal=name,
                total_rms_ns=total_ns[row],
                multipath_rms_ns=multipath_ns[row],
                n=used,
                phase_pair=" ".join(p.phase_pair for p in pairs if p.n >= _NAMED_PAIR_SHARE * used) or None,
                phase_pairs=pairs,
                single_band=self._rules[row].single_band,
                peak_ns=float(self._peak_ns[row]),
                arc_s=_ratio(self._arc_sum_s[row], used),
                slips=sum(satellite.slips for satellite in satellites),
                completeness=_ratio(self._codes[row], self._expected[row]),
                cn0_dbhz=_ratio(self._cn0_sum[row], self._cn0_count[row]),
                satellites=len(satellites),
                masked=self.masked,
                reason=_reason(total_ns[row], multipath_ns[row]),
            )
            results.append(result)
        return results

    def correlation(self) -> CorrelationResult:
        (used,) = np.nonzero(np.isfinite(self.total.rms()))
        total, multipath = (sums.correlation()[np.ix_(used, used)] for sums in (self.total, self.multipath))
        names = [self.names[row] for row in used]
        return CorrelationResult(self.system, names, total.tolist(), multipath.tolist())

    def _add_pairs(self, series: SatelliteSeries) -> None:
        for row in np.flatnonzero(series.has_code.any(axis=1)).tolist():
            used = np.isfinite(series.total_ns[row])
            pair, squares = series.pair[row, used], series.total_ns[row, used] ** 2
            for one_pair in np.unique(pair).tolist():
                self._pairs[row][one_pair] += (
                    squares[pair == one_pair].sum(),
                    np.count_nonzero(pair == one_pair),
                )


class _SatelliteSums:
    """A column per signal. Squares and samples have a row for the total error, and one for the multipath."""

    def __init__(self, signals: int) -> None:
        self.has_code = np.zeros(signals, bool)
        self.slips = np.zeros(signals)
        self.squares_ns2, self.samples = np.zeros((2, 2, signals))

    def add(self, series: SatelliteSeries) -> None:
        self.has_code |= series.has_code.any(axis=1)
        self.slips += series.slipped.sum(axis=1)
        for row, errors_ns in enumerate((series.total_ns, series.multipath_ns)):
            self.squares_ns2[row] += np.nansum(errors_ns**2, axis=1)
            self.samples[row] += np.isfinite(errors_ns).sum(axis=1)


class ErrorProducts:
    """Products of the signals' errors, kept apart by which signals were present together."""

    def __init__(self, signals: int) -> None:
        self._signals = signals
        self._sums_by_set: dict[tuple[bool, ...], Floats] = {}

    def add(self, errors: Floats) -> None:
        """A row per signal and a column per epoch."""
        present = np.isfinite(errors)
        # Each epoch's set as one string of bits, which sorts far faster than a column.
        packed = np.ascontiguousarray(np.packbits(present, axis=0).T)
        _, firsts, kind = np.unique(
            packed.view(f"S{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True
        )
        for at, first in enumerate(firsts):
            signals = tuple(present[:, first].tolist())
            self._sums_by_set[signals] = self._sums_by_set.get(signals, 0.0) + pair_sums(
                errors[:, kind == at]
            )

    def rms(self) -> Floats:
        _, squares, count = self._sums()
        return rms(squares.diagonal(), count.diagonal())

    def correlation(self) -> Floats:
        """Each pair over the samples that have both."""
        return correlation(self._sums(), _MIN_CORRELATION_SAMPLES)

    def sets(self) -> list[tuple[Bools, int]]:
        """The sets of signals that occur, with their numbers of samples, commonest first."""
        counts = {signals: int(count.max()) for signals, (_, _, count) in self._sums_by_set.items()}
        commonest = sorted(counts, key=lambda signals: (-counts[signals], signals))
        return [(np.array(signals), counts[signals]) for signals in commonest if any(signals)]

    def covariance(self, signals: Bools) -> tuple[Floats, int]:
        """Over the samples that have all these signals, and their number."""
        products, _, count = self._sums(signals)[:, signals][:, :, signals]
        return products / np.maximum(count, 1), int(count.max())

    def _sums(self, required: Bools | bool = False) -> Floats:
        """Over the samples that have all the required signals."""
        complete = (sums for has, sums in self._sums_by_set.items() if not (required & ~np.array(has)).any())
        return sum(complete, np.zeros((3, self._signals, self._signals)))


class Binned:
    """Each signal's sum of squares in equal bins of one or two quantities that start at zero."""

    def __init__(self, signals: int, *axes: Bins) -> None:
        self.steps, bins = zip(*axes, strict=True)
        self.square_sum, self.count = np.zeros((2, signals, *bins))

    def add(self, errors: Floats, *quantities: Floats) -> None:
        """Each quantity broadcasts against `errors`. Values beyond the bins count for the outer ones."""
        valid = np.isfinite(errors + sum(quantities))
        shape, cell = self.count.shape, np.arange(len(errors))[:, None]
        for quantity, step, bins in zip(quantities, self.steps, shape[1:], strict=True):
            # Unlike clip, fmin and fmax also turn NaN into a number.
            cell = cell * bins + np.fmax(np.fmin(quantity / step, bins - 1), 0).astype(np.intp)
        cell = cell[valid]
        self.square_sum += np.bincount(cell, errors[valid] ** 2, self.count.size).reshape(shape)
        self.count += np.bincount(cell, minlength=self.count.size).reshape(shape)

    def centres(self) -> Floats:
        """Of the first quantity's bins."""
        centres: Floats = (np.arange(self.count.shape[1]) + 0.5) * self.steps[0]
        return centres


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan


def _pair_name(pair: int) -> str:
    return "/".join(dict.fromkeys(SIGNAL_NAMES[[pair >> SIGNAL_BITS, pair & SIGNAL_MASK]].tolist()))


def _reason(total_ns: float, multipath_ns: float) -> str | None:
    if math.isnan(total_ns):
        return "no carrier phase of known frequency is unbroken for long enough"
    return f"no arc is {MIN_AVERAGED_ARC_S:.0f} s long" if math.isnan(multipath_ns) else None
