"""The plans of an epoch's satellites, joined into arrays. A satellite's plan is worked out only once."""

from functools import cached_property, lru_cache
from itertools import repeat
from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.layout import Layout, SatelliteStates
from triblue.estimators.blue.reference_pairs import Pair
from triblue.estimators.blue.satellite_plan import Code, plan_satellite
from triblue.estimators.blue.solver import PARAMETERS_BY_MODEL, design_matrix
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.signals import SIGNAL_NAMES, SYSTEMS, signal_id

_MOST_PARAMETERS = max(PARAMETERS_BY_MODEL.values())


class _Packed(NamedTuple):
    by_row: bytes
    by_satellite: bytes
    model: str | None
    signals: str
    pair: str | None
    reason: str | None


class CodePlan:
    """Made anew when a code comes or goes. The fields are those of `SatellitePlan` and `CodeUse`."""

    def __init__(self, layout: Layout, pairs: dict[str, Pair], has_offset: Bools, model: str) -> None:
        pair_by_system = [pairs.get(system) for system in SYSTEMS]
        own_pairs = map(pair_by_system.__getitem__, layout.system.tolist())
        packed = map(_packed, layout.by_satellite(has_offset), own_pairs, repeat(model))
        by_row, by_satellite, self.models, self.signals, self.pair_names, self.reasons = zip(
            *packed, strict=True
        )

        self.system = layout.system
        rows = np.frombuffer(b"".join(by_row)).reshape(len(layout.key), -1).T.copy()
        self.along: Floats = rows[3]
        self.pair_weight: Floats = rows[4]
        marks = rows[:3] > 0.0
        self.used: Bools = marks[0]
        self.measures_offset: Bools = marks[1]
        self.has_own_offset: Bools = marks[2]
        self.any_offset = bool(np.count_nonzero(self.has_own_offset))
        places = rows[5:8].astype(np.intp)
        self.pair_row: Ints = layout.base_row + places[:2]
        self.column: Ints = places[2]

        satellites = np.frombuffer(b"".join(by_satellite)).reshape(len(by_satellite), -1).T
        marks = satellites[:3] > 0.0
        self.has_pair: Bools = marks[0]
        self.tied: Bools = marks[1]
        self.has_ionosphere: Bools = marks[2]
        self.pair_signal: Ints = satellites[3:5].astype(np.intp)
        self.modelled_r2: Floats = satellites[5]
        self.any_modelled = bool(np.count_nonzero(self.modelled_r2))

        self.only_pairs = not np.count_nonzero(satellites[6])  # every estimate is of its pair alone
        self._layout, self._solved = layout, rows[8 : 8 + max(PARAMETERS_BY_MODEL[model], 2)]

    @cached_property
    def grid(self) -> Ints:
        """For the solver: a row per satellite, and a column per signal that holds its row in the epoch."""
        columns = np.arange(int(self.column.max()) + 1)
        grid: Ints = np.minimum(self._layout.first_row[:, None] + columns, len(self.column) - 1)
        return grid

    @cached_property
    def design(self) -> Floats:
        """By satellite, signal and parameter. It is zero for what is not used."""
        layout, terms = self._layout, len(self._solved)
        design = np.zeros((*self.grid.shape, terms))
        by_row = np.where(self._solved.T, design_matrix(layout.frequency_hz, terms), 0.0)
        design[layout.satellite_index, self.column] = by_row
        return design


@lru_cache(maxsize=4096)
def _packed(states: bytes, pair: Pair | None, model: str) -> _Packed:
    system, signals = SatelliteStates.of(states)
    codes = [Code(str(SIGNAL_NAMES[signal]), has_code, flag) for signal, has_code, flag in signals]
    # A system has no pair only while it has had no code, and then any will do.
    stand_in = pair or Pair(codes[0].signal, codes[0].signal)
    plan = plan_satellite(SYSTEMS[system], codes, stand_in, model)
    terms = np.arange(_MOST_PARAMETERS) < plan.parameters
    by_row = [(*use, *plan.pair_places, column, *(terms & use.used)) for column, use in enumerate(plan.codes)]
    is_pair = plan.parameters == 2 and plan.has_pair and set(plan.signals.split()) == set(stand_in)
    by_satellite = (
        *(plan.has_pair, plan.tied, plan.parameters > 1),
        *map(signal_id, stand_in),
        plan.modelled_r2,
        plan.parameters and not is_pair,
    )
    return _Packed(
        np.array(by_row, float).tobytes(),
        np.array(by_satellite, float).tobytes(),
        plan.model,
        plan.signals,
        str(pair) if pair else None,
        plan.reason,
    )
