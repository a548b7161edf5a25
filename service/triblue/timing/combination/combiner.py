"""From one system's difference to each satellite's signals and combinations, for links and comparisons."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct, field

from triblue.estimators.bands import can_remove_ionosphere
from triblue.estimators.blue.offsets import StoredOffset
from triblue.estimators.blue.reference_pairs import ReferencePairs
from triblue.timing.codes import CODES, as_pair, is_iono_free
from triblue.timing.combination.blue import BLUE, filled_variances_ns2, weighted_codes
from triblue.timing.combination.equal_weights import AVERAGE, IONO_FREE, Column, equally_weighted
from triblue.timing.combination.signal_offsets import SignalOffsets, signal_sets
from triblue.timing.difference.table import Table, carriers_hz
from triblue.timing.difference.verdict import Basis
from triblue_drivers.arrays import Floats

_PARAMETERS = {AVERAGE: 1, IONO_FREE: 2}  # the time, and the ionosphere


class StoredCombiner(Struct):
    reference: tuple[str, ...] = ()
    offsets: dict[str, dict[str, StoredOffset]] = field(default_factory=dict)  # by combination and code


class Combiner:
    """What it has learned fades over `memory` calls of `combine`."""

    def __init__(self, system: str, memory: float = math.inf, stored: StoredCombiner | None = None) -> None:
        stored = stored or StoredCombiner()
        # The codes that set the BLUE's level: a pair, or the L3 line where a file gives nothing else.
        self.reference = stored.reference
        self._serves = True  # the reference last gave most satellites a value
        self._pairs = ReferencePairs(
            {system: as_pair(system, self.reference)} if len(self.reference) == 2 else {}
        )
        self._codes = tuple(CODES.get(system, ()))
        self._offsets = {
            name: SignalOffsets(system, parameters, memory, stored.offsets.get(name))
            for name, parameters in _PARAMETERS.items()
        }

    def combine(self, table: Table, *, short: bool, counts: Sequence[int] = ()) -> dict[str, Column]:
        """Learns from the table. Returns each code, and then the combinations that have a value.

        A table of several instants needs the `counts` of their satellites.
        """
        self._review_reference(table)
        alone = np.eye(len(table.codes))
        columns = {
            code: Column(time_ns, np.broadcast_to(weights, table.time_ns.shape), Basis.of_code(code))
            for code, time_ns, weights in zip(table.codes, table.time_ns.T, alone, strict=True)
        }
        if set(table.codes) & set(self._codes):
            columns |= self._equally_weighted(table)
        if blue := self._blue(table, counts or [len(table.sats)], short=short):
            if len(self.reference) == 1:  # an L3 line is the ionosphere-free combination of its two signals
                columns[IONO_FREE] = columns[self.reference[0]]
            columns[BLUE] = blue
        self._serves = bool(blue and 2 * np.isfinite(blue.time_ns).sum() >= len(table.sats))
        return columns

    @property
    def level_samples(self) -> float:
        """How many points the offsets of the reference pair rest on."""
        return min(map(self._offsets[AVERAGE].learned.samples, self.reference), default=0.0)

    def forget(self) -> None:
        """For when a side's delays have changed."""
        self.reference, self._pairs = (), ReferencePairs()
        for offsets in self._offsets.values():
            offsets.learned.forget()

    def snapshot(self) -> StoredCombiner:
        learned = {name: offsets.learned.snapshot() for name, offsets in self._offsets.items()}
        return StoredCombiner(self.reference, learned)

    def _review_reference(self, table: Table) -> None:
        pair, line = table.reference_pair(), tuple(filter(is_iono_free, table.codes))[:1]
        if pair and can_remove_ionosphere(carriers_hz(table.system, pair)):
            offered = as_pair(table.system, pair)
            if self._pairs.offer(table.system, offered, table.time.total_s(), serves=self._serves):
                self.reference = pair
        elif line and not (self.reference and self._serves):
            self.reference, self._pairs = line, ReferencePairs()

    def _equally_weighted(self, table: Table) -> dict[str, Column]:
        time_ns = _in_columns(table.time_ns, table.codes, self._codes, math.nan)
        sets, columns = signal_sets(time_ns), {}
        for name, offsets in self._offsets.items():
            offsets.learn(time_ns, sets)
            if column := equally_weighted(time_ns, sets, offsets):
                columns[name] = column._replace(
                    weights=_in_columns(column.weights, self._codes, table.codes, 0)
                )
        return columns

    def _blue(self, table: Table, counts: Sequence[int], *, short: bool) -> Column | None:
        match self.reference:
            case (line,) if line in table.codes:
                measured_ns2 = table.variance_ns2[:, [table.codes.index(line)]]
                time_ns, sigma_ns = table.column_ns(line), np.sqrt(filled_variances_ns2(measured_ns2, counts))
            case (first, second):
                time_ns, sigma_ns = weighted_codes(
                    _in_columns(table.time_ns, table.codes, self._codes, math.nan),
                    _in_columns(table.variance_ns2, table.codes, self._codes, math.nan),
                    counts,
                    self._offsets[AVERAGE if short else IONO_FREE],
                    (first, second),
                )
            case _:
                return None
        if np.isnan(time_ns).all():
            return None
        return Column(time_ns, sigma_ns.reshape(-1, 1), Basis(self.reference, free_of_ionosphere=True))


def _in_columns(values: Floats, codes: Sequence[str], wanted: Sequence[str], absent: float) -> Floats:
    """From a column for each of `codes` to one for each that is `wanted`."""
    rearranged = np.full((len(values), len(wanted)), float(absent))
    for at, code in enumerate(wanted):
        if code in codes:
            rearranged[:, at] = values[:, codes.index(code)]
    return rearranged
