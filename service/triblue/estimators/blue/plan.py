"""Which codes of each satellite enter its estimate, and under which model.

A satellite is *tied* when its estimate has the mean of the reference pair: it has the pair, or enough codes
whose offsets from the pair are known. Any other satellite gets an ionosphere from its raw codes, and no time.

The plan depends only on which codes there are. So it is worked out once for each set of codes that a
satellite shows, and an epoch's plan joins those of its satellites.
"""

from functools import cached_property, lru_cache
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np

from triblue.estimators.arcs.layout import Layout, SatelliteStates
from triblue.estimators.bands import count_bands
from triblue.estimators.blue.offsets import pair_share
from triblue.estimators.blue.reference_pairs import Pair
from triblue.estimators.blue.solver import PARAMETERS_BY_MODEL, design_matrix, equal_weights
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.signals import (
    SIGNAL_NAMES,
    SYSTEMS,
    band_frequency_hz,
    ionosphere_scale,
    make_key,
    signal_id,
)

_MODEL_BY_PARAMETERS = (None, *PARAMETERS_BY_MODEL)
_MAX_PARAMETERS = max(PARAMETERS_BY_MODEL.values())

# The records of a code and of a satellite. `CodePlan` explains the fields.
_CODE = np.dtype(
    [
        ("share", float),
        ("pair_weight", float),
        ("raw_iono_weight", float),
        ("column", np.intp),
        ("pair_column", np.intp, 2),
        ("terms", bool, _MAX_PARAMETERS),
        ("used", bool),
        ("measures_offset", bool),
        ("has_own_offset", bool),
        ("follows_pair", bool),
    ],
    align=True,
)
_SATELLITE = np.dtype(
    [
        ("modelled_r2", float),
        ("pair_signal", np.intp, 2),
        ("has_pair", bool),
        ("tied", bool),
        ("has_ionosphere", bool),
        ("needs_solver", bool),
    ],
    align=True,
)


class _SatellitePlan(NamedTuple):
    # Bytes, because joining them is several times faster than joining small arrays.
    code_records: bytes
    satellite_record: bytes
    model: str | None
    signals: str
    pair: str | None
    reason: str | None


class CodePlan:
    """An epoch's plan. It is made anew when a code comes or goes."""

    def __init__(self, layout: Layout, pairs: dict[str, Pair], has_offset: Bools, model: str) -> None:
        pair_by_system = [pairs.get(system) for system in SYSTEMS]
        own_pairs = [pair_by_system[system] for system in layout.system.tolist()]
        plans = map(_plan_satellite, layout.by_satellite(has_offset), own_pairs, repeat(model))
        # The last four have an entry per satellite, as it is published. A reason says why it is not tied.
        code_records, satellite_records, self.models, self.signals, self.pair_names, self.reasons = zip(
            *plans, strict=True
        )
        self._layout, self._parameters = layout, max(PARAMETERS_BY_MODEL[model], 2)

        codes = self._codes = np.frombuffer(b"".join(code_records), _CODE)
        self.used: Bools = codes["used"].copy()
        # It is outside the pair, and the pair is there to compare it with.
        self.measures_offset: Bools = codes["measures_offset"].copy()
        self.has_own_offset: Bools = codes["has_own_offset"].copy()
        self.follows_pair: Bools = codes["follows_pair"]  # it is of the pair, or aligned to it by its offset
        self.share: Floats = codes["share"].copy()  # see `pair_share`
        self.pair_weight: Floats = codes["pair_weight"]  # in the time of the pair alone
        # In the ionosphere of a satellite whose time comes from one of its bands.
        self.raw_iono_weight: Floats = codes["raw_iono_weight"]
        self.column: Ints = codes["column"]  # its place among the satellite's rows
        # The rows of the pair's two codes, along the first axis. They mean nothing unless `has_pair`.
        self.pair_row: Ints = np.ascontiguousarray(layout.base_row + codes["pair_column"].T)
        self.any_offset = bool(np.count_nonzero(self.has_own_offset))

        satellites = np.frombuffer(b"".join(satellite_records), _SATELLITE)
        self.system: Ints = layout.system
        self.has_pair: Bools = satellites["has_pair"]
        self.tied: Bools = satellites["tied"]
        self.has_ionosphere: Bools = satellites["has_ionosphere"]
        self.pair_key: Ints = make_key(layout.satellites, satellites["pair_signal"].T)
        self.modelled_r2: Floats = satellites["modelled_r2"]  # scales the broadcast ionosphere; else 0
        self.any_modelled = bool(np.count_nonzero(self.modelled_r2))
        self.only_pairs = not np.count_nonzero(satellites["needs_solver"])

    @cached_property
    def grid(self) -> Ints:
        """For the solver: a row per satellite, and a column per signal that holds its row in the epoch."""
        columns = np.arange(int(self.column.max()) + 1)
        grid: Ints = np.minimum(self._layout.first_row[:, None] + columns, len(self.column) - 1)
        return grid

    @cached_property
    def design(self) -> Floats:
        """By satellite, signal and parameter. It is zero for what is not used."""
        layout, parameters = self._layout, self._parameters
        by_row = np.where(
            self._codes["terms"][:, :parameters], design_matrix(layout.frequency_hz, parameters), 0.0
        )
        design = np.zeros((*self.grid.shape, parameters))
        design[layout.satellite_index, self.column] = by_row
        return design


@lru_cache(maxsize=4096)
def _plan_satellite(states: bytes, system_pair: Pair | None, model: str) -> _SatellitePlan:
    """The ratio of GLONASS's two FDMA carriers is the same on every channel, so band centres serve."""
    system, rows = SatelliteStates.of(states)
    names = [str(SIGNAL_NAMES[signal]) for signal, _, _ in rows]
    # A system has no pair only while it has had no code, and then any will do.
    pair = system_pair or Pair(names[0], names[0])
    hz = {name: band_frequency_hz(SYSTEMS[system], int(name[0])) for name in (*pair, *names)}
    has_code = [row.has_code for row in rows]
    measured = list(compress(names, has_code))
    with_offset = {name for name, (_, _, has_offset) in zip(names, rows, strict=True) if has_offset}

    has_pair = set(pair) <= set(measured)
    comparable = [name for name in measured if not pair.single_band or hz[name] == hz[pair.first]]
    aligned = [name for name in comparable if has_pair or name in pair or name in with_offset]
    wanted = 1 if pair.single_band else PARAMETERS_BY_MODEL[model]
    min_bands = min(wanted, 2)
    tied = count_bands(hz[name] for name in aligned) >= min_bands
    # With one band as the reference, only the ionosphere is left for a satellite that is not tied.
    candidates = aligned if tied else comparable
    bands = count_bands(hz[name] for name in candidates)
    parameters = min(bands, wanted) if bands >= min_bands else 0
    used = candidates if parameters else []
    modelled = pair.single_band and model != "none"
    raw_ionosphere = equal_weights(tuple(hz[name] for name in measured)) if modelled else None

    codes = np.zeros(len(names), _CODE)
    codes["column"] = range(len(names))
    codes["used"] = [name in used for name in names]
    codes["terms"] = codes["used"][:, None] & (np.arange(_MAX_PARAMETERS) < parameters)
    codes["follows_pair"] = codes["used"] & tied
    codes["has_own_offset"] = codes["follows_pair"] & [name not in pair for name in names]
    codes["measures_offset"] = codes["has_own_offset"] & has_pair
    codes["pair_weight"] = [_pair_weights(pair, hz).get(name, 0.0) for name in names]
    if has_pair:
        codes["pair_column"] = names.index(pair.first), names.index(pair.second)
    if not pair.single_band:
        shares = [pair_share(hz[pair.first], hz[pair.second], hz[name]) for name in measured]
        codes["share"][has_code] = shares
    if raw_ionosphere:
        codes["raw_iono_weight"][has_code] = raw_ionosphere.ionosphere

    satellite = np.zeros(1, _SATELLITE)
    satellite["modelled_r2"] = ionosphere_scale(hz[pair.first]) if modelled else 0.0
    satellite["pair_signal"] = signal_id(pair.first), signal_id(pair.second)
    satellite["has_pair"], satellite["tied"] = has_pair, tied
    satellite["has_ionosphere"] = parameters > 1 or raw_ionosphere is not None
    is_pair_alone = parameters == 2 and set(used) == set(pair)
    satellite["needs_solver"] = raw_ionosphere is not None or (parameters > 0 and not is_pair_alone)
    return _SatellitePlan(
        codes.tobytes(),
        satellite.tobytes(),
        model="klobuchar" if modelled and parameters else _MODEL_BY_PARAMETERS[parameters],
        signals=" ".join(used),
        pair=str(system_pair) if system_pair else None,
        reason=None if tied else _why_untied(count_bands(hz[name] for name in measured), pair),
    )


def _pair_weights(pair: Pair, hz: dict[str, float]) -> dict[str, float]:
    weights = equal_weights((hz[pair.first], hz[pair.second]))
    return dict(zip(pair, weights.time, strict=True)) if weights else {pair.first: 1.0}


def _why_untied(bands: int, pair: Pair) -> str:
    if not bands:
        return "no pseudorange"
    if bands == 1 and not pair.single_band:
        return "only one band"
    return f"not yet seen on the reference signals {pair}"
