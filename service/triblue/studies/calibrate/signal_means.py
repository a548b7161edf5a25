"""Of each window or track, a calibration keeps only each signal's mean, so a week takes little memory."""

import math
from collections import defaultdict

import numpy as np

from triblue.studies.calibrate.signal_delays import MIN_POINTS
from triblue.timing.combination.robust_mean import satellite_mean
from triblue.timing.difference.table import Table, difference

P2_LESS_C2 = "L2P-L2C"  # the code of A's L2P less B's L2C, in which the satellites' biases stay

_UNKNOWN, _ONE_IODE = np.full(1, np.nan), np.zeros(1, np.int64)


class SignalMeans:
    """Its `difference` takes the place of a comparison's."""

    def __init__(self) -> None:
        self.sats: defaultdict[str, set[str]] = defaultdict(set)  # by system
        self._bias_sums_ns: defaultdict[str, float] = defaultdict(float)  # of P2_LESS_C2, by satellite
        self._bias_counts: defaultdict[str, int] = defaultdict(int)

    def difference(self, a: Table, b: Table) -> Table | None:
        """A less B in one row, with P2_LESS_C2 where they have it."""
        table = difference(a, b)
        if table is None:
            return None
        self.sats[table.system].update(table.sats)
        means_ns = {code: satellite_mean(table.column_ns(code)).time_ns for code in table.codes}
        if "L2P" in a.codes and "L2C" in b.codes:
            # Both signals are on one carrier, and have one broadcast group delay.
            time_ns = (a.part(table.sats, ["L2P"]).time_ns - b.part(table.sats, ["L2C"]).time_ns).ravel()
            means_ns[P2_LESS_C2] = satellite_mean(time_ns).time_ns
            self._add_biases(table.sats, (time_ns - means_ns[P2_LESS_C2]).tolist())
        row_ns = np.array([list(means_ns.values())])
        unknown_ns2 = np.full_like(row_ns, np.nan)
        return Table(
            table.time,
            table.system,
            ("all",),
            tuple(means_ns),
            row_ns,
            unknown_ns2,
            _UNKNOWN,
            _UNKNOWN,
            _ONE_IODE,
        ).where()

    def satellite_bias_ns(self) -> float:
        """How well the mean of the biases in P2_LESS_C2 is known, from their scatter. NaN with too few."""
        counts = np.array(list(self._bias_counts.values()))
        if len(counts) < MIN_POINTS:
            return math.nan
        biases_ns = np.array(list(self._bias_sums_ns.values())) / counts
        return float(biases_ns.std(ddof=1) * np.linalg.norm(counts / counts.sum()))

    def _add_biases(self, sats: tuple[str, ...], biases_ns: list[float]) -> None:
        for sat, bias_ns in zip(sats, biases_ns, strict=True):
            if not math.isnan(bias_ns):
                self._bias_sums_ns[sat] += bias_ns
                self._bias_counts[sat] += 1
