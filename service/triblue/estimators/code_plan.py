"""Which codes of each satellite enter its estimate, under which model, and where its reference pair is.

A satellite is *tied* when its estimate has the mean of the reference pair: it has the pair, or enough codes
whose offsets are known. Any other satellite gets an ionosphere from its raw codes, and no time.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from triblue.estimators.blue import PARAMETERS_BY_MODEL, design_matrix
from triblue.estimators.layout import Layout
from triblue.estimators.reference_pairs import Pair
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.signals import (
    IDS_PER_SYSTEM,
    L1_HZ,
    SIGNAL_NAMES,
    SYSTEMS,
    band_frequency_hz,
    band_of,
    signal_id,
    signal_of,
)

_MODEL_BY_PARAMETERS = (None, *PARAMETERS_BY_MODEL)
_BANDS_IN_SET = np.array([bands.bit_count() for bands in range(1 << 10)])


class CodePlan:
    """Made anew when a code comes or goes. `has_offset` is by row."""

    def __init__(self, layout: Layout, pairs: dict[str, Pair], has_offset: Bools, model: str) -> None:
        of_row, first_row, rows = layout.satellite_index, layout.first_row, np.arange(len(layout.key))
        self.system: Ints = layout.satellites // IDS_PER_SYSTEM  # per satellite
        names = {SYSTEMS.index(system): str(pair) for system, pair in pairs.items()}
        self.pair_names = [names.get(system) for system in self.system.tolist()]
        pair_signal, nominal_r2 = _pair_table(tuple(pairs.items()))
        self.pair_signal: Ints = pair_signal[:, self.system]

        in_pair = layout.has_code & (signal_of(layout.key) == self.pair_signal[:, of_row])
        pair_row = np.maximum.reduceat(np.where(in_pair, rows, -1), first_row, axis=1)
        self.has_pair: Bools = np.minimum(*pair_row) >= 0
        self.pair_row: Ints = pair_row[:, of_row]  # for each row, those of its satellite's pair
        self.single_band: Bools = self.pair_signal[0] == self.pair_signal[1]
        first_r2, second_r2 = np.where(pair_row >= 0, layout.r2[pair_row], nominal_r2[:, self.system])
        spread = np.where(self.single_band, np.inf, second_r2 - first_r2)
        # The pair predicts first + along * (second - first) for a code, whatever the ionosphere.
        self.along: Floats = np.where(layout.has_code, (layout.r2 - first_r2[of_row]) / spread[of_row], 0.0)
        gain = (first_r2 / spread)[of_row]
        self.pair_weight: Floats = np.where(in_pair[0], 1 + gain, np.where(in_pair[1], -gain, 0.0))

        band = band_of(layout.key)
        comparable = layout.has_code & (
            ~self.single_band[of_row] | (band == band_of(self.pair_signal[0])[of_row])
        )
        is_pair = in_pair.any(axis=0)
        self.measures_offset: Bools = comparable & self.has_pair[of_row] & ~is_pair
        known = comparable & (is_pair | has_offset | self.measures_offset)
        wanted = np.where(self.single_band, 1, PARAMETERS_BY_MODEL[model])
        fewest = np.minimum(wanted, 2)
        self.tied: Bools = _bands(known, band, first_row) >= fewest
        self.used: Bools = np.where(self.tied[of_row], known, layout.has_code)
        self.has_own_offset: Bools = known & ~is_pair & self.tied[of_row]
        bands = _bands(self.used, band, first_row)
        self.parameters: Ints = np.where(bands >= fewest, np.minimum(bands, wanted), 0)
        self.used &= (self.parameters > 0)[of_row]
        self.modelled_ionosphere: Bools = self.single_band & (model != "none")
        self.any_modelled_ionosphere = bool(self.modelled_ionosphere.any())
        self.first_r2: Floats = first_r2

        # A row per satellite and a column per signal, for the solver.
        self.column: Ints = rows - first_row[of_row]
        shape = len(first_row), int(self.column.max()) + 1
        self.grid: Ints = np.zeros(shape, np.intp)
        self.grid[of_row, self.column] = rows
        self.grid_used: Bools = np.zeros(shape, bool)
        self.grid_used[of_row, self.column] = self.used
        terms = max(PARAMETERS_BY_MODEL[model], 2)
        solved = self.grid_used[..., None] & (np.arange(terms) < self.parameters[:, None, None])
        self.design: Floats = np.where(solved, design_matrix(layout.frequency_hz, terms)[self.grid], 0.0)

        signals = np.where(self.used, signal_of(layout.key), 0).astype(np.int16).tobytes()
        bounds = pairwise([*(first_row * 2).tolist(), len(signals)])
        self.signals = [_signal_list(signals[start:end]) for start, end in bounds]
        self.models = [
            "klobuchar" if parameters and modelled else _MODEL_BY_PARAMETERS[parameters]
            for parameters, modelled in zip(
                self.parameters.tolist(), self.modelled_ionosphere.tolist(), strict=True
            )
        ]
        self.reasons = list(
            map(_why_no_time, self.tied.tolist(), bands.tolist(), self.pair_names, self.single_band.tolist())
        )


def _bands(rows: Bools, band: Ints, first_row: Ints) -> Ints:
    count: Ints = _BANDS_IN_SET[np.bitwise_or.reduceat(rows << band, first_row)]
    return count


def _why_no_time(tied: bool, bands: int, pair: str | None, single_band: bool) -> str | None:
    if tied:
        return None
    if not bands or not pair:
        return "no pseudorange"
    if bands == 1 and not single_band:
        return "only one band"
    return f"not yet seen on the reference signals {pair}"


@lru_cache(maxsize=4096)
def _signal_list(signals: bytes) -> str:
    return " ".join(SIGNAL_NAMES[signal] for signal in np.frombuffer(signals, np.int16) if signal)


@lru_cache(maxsize=256)
def _pair_table(pairs: tuple[tuple[str, Pair], ...]) -> tuple[Ints, Floats]:
    """Signal ids and r² of the first and the second code, by system."""
    signal, r2 = np.zeros((2, len(SYSTEMS)), np.intp), np.ones((2, len(SYSTEMS)))
    for system, pair in pairs:
        signal[:, SYSTEMS.index(system)] = [signal_id(name) for name in pair]
        r2[:, SYSTEMS.index(system)] = [
            (L1_HZ / band_frequency_hz(system, int(name[0]))) ** 2 for name in pair
        ]
    return signal, r2
