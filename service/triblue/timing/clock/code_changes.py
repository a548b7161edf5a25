"""How the difference of two clocks changed from one table to the next, by the codes that both tables have.

So the series does not move when a satellite or a signal comes or goes.
"""

import math

import numpy as np
from msgspec import Struct, field

from triblue.estimators.robust import median
from triblue.timing.clock.steps import Increment
from triblue.timing.codes import is_iono_free
from triblue.timing.combination.robust_mean import satellite_mean
from triblue.timing.difference.table import Table

NEW_START_S = 3600.0  # an epoch further back than this is no latecomer: the data has started anew


class LastCodes(Struct):
    time_s: float = 0.0
    time_ns: dict[str, dict[str, float]] = field(default_factory=dict)  # by satellite and code

    def change_to(self, table: Table) -> Increment | None:
        """Keeps this table's codes. None for a table that is late; the size is NaN if nothing is shared."""
        time_s = table.time.total_s()
        if 0 <= self.time_s - time_s <= NEW_START_S:
            return None
        # Beside single signals, an L3 line only adds noise.
        codes = {code for code in table.codes if not is_iono_free(code)} or set(table.codes)
        now_ns = {
            sat: {c: ns for c, ns in zip(table.codes, row, strict=True) if c in codes and not math.isnan(ns)}
            for sat, row in zip(table.sats, table.time_ns.tolist(), strict=True)
        }
        change = Increment(self.time_s, _change_ns(self.time_ns, now_ns))
        self.time_s, self.time_ns = time_s, now_ns
        return change


def _change_ns(before: dict[str, dict[str, float]], now: dict[str, dict[str, float]]) -> float:
    """After a long gap no satellite is shared, and each signal's median has to serve."""
    changes_ns = [
        shared
        for sat, values in now.items()
        if (shared := [ns - before[sat][code] for code, ns in values.items() if code in before.get(sat, ())])
    ]
    if changes_ns:
        by_sat_ns = np.array([sum(change_ns) / len(change_ns) for change_ns in changes_ns])
        return satellite_mean(by_sat_ns).time_ns
    codes = {code for values in now.values() for code in values}
    return median(np.array([_level_ns(now, code) - _level_ns(before, code) for code in codes]))


def _level_ns(by_sat: dict[str, dict[str, float]], code: str) -> float:
    return median(np.array([values.get(code, math.nan) for values in by_sat.values()]))
