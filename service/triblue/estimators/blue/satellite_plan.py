"""Which codes of one satellite enter its estimate, and under which model.

A satellite is *tied* when its estimate has the mean of the reference pair: it has the pair, or enough codes
whose offsets are known. Any other satellite gets an ionosphere from its raw codes, and no time.
"""

from typing import NamedTuple

from triblue.estimators.arcs.phase_pairs import CLOSEST_BANDS_HZ
from triblue.estimators.blue.reference_pairs import Pair
from triblue.estimators.blue.solver import PARAMETERS_BY_MODEL
from triblue_drivers.signals import L1_HZ, band_frequency_hz

_MODEL_BY_PARAMETERS = (None, *PARAMETERS_BY_MODEL)


class Code(NamedTuple):
    signal: str
    measured: bool
    has_offset: bool


class CodeUse(NamedTuple):
    used: bool
    measures_offset: bool  # it is outside the pair, and the pair is there to compare it with
    has_own_offset: bool
    # The pair predicts first + along * (second - first) for this code, whatever the ionosphere.
    along: float
    pair_weight: float  # in the time of the pair alone


class SatellitePlan(NamedTuple):
    codes: list[CodeUse]
    pair_places: tuple[int, int]  # among the codes; (0, 0) unless both are there
    has_pair: bool
    tied: bool
    parameters: int
    modelled_r2: float  # scales the broadcast ionosphere; 0 where that is not used
    model: str | None
    signals: str
    reason: str | None  # why it is not tied


def plan_satellite(system: str, codes: list[Code], pair: Pair, model: str) -> SatellitePlan:
    """The ratio of GLONASS's two FDMA carriers is the same on every channel, so band centres serve."""
    hz = {name: band_frequency_hz(system, int(name[0])) for name in (*pair, *(code.signal for code in codes))}
    r2 = {name: (L1_HZ / each_hz) ** 2 for name, each_hz in hz.items()}
    measured = [code.signal for code in codes if code.measured]
    has_pair = set(pair) <= set(measured)
    known = [
        code.signal
        for code in codes
        if code.measured
        and (code.signal in pair or code.has_offset or has_pair)
        and not (pair.single_band and hz[code.signal] != hz[pair.first])
    ]
    wanted = 1 if pair.single_band else PARAMETERS_BY_MODEL[model]
    fewest = min(wanted, 2)
    tied = _bands(hz, known) >= fewest
    bands = _bands(hz, known if tied else measured)
    parameters = min(bands, wanted) if bands >= fewest else 0
    used = (known if tied else measured) if parameters else []

    spread = float("inf") if pair.single_band else r2[pair.second] - r2[pair.first]
    pair_weights = {pair.second: -r2[pair.first] / spread, pair.first: 1 + r2[pair.first] / spread}
    uses = [
        CodeUse(
            used=signal in used,
            measures_offset=has_pair and signal in known and signal not in pair,
            has_own_offset=tied and signal in known and signal not in pair,
            along=(r2[signal] - r2[pair.first]) / spread if is_measured else 0.0,
            pair_weight=pair_weights.get(signal, 0.0),
        )
        for signal, is_measured, _ in codes
    ]
    place = [code.signal for code in codes].index
    modelled = pair.single_band and model != "none"
    return SatellitePlan(
        codes=uses,
        pair_places=(place(pair.first), place(pair.second)) if has_pair else (0, 0),
        has_pair=has_pair,
        tied=tied,
        parameters=parameters,
        modelled_r2=r2[pair.first] if modelled else 0.0,
        model="klobuchar" if modelled and parameters else _MODEL_BY_PARAMETERS[parameters],
        signals=" ".join(used),
        reason=None if tied else _why_untied(bands, pair),
    )


def _bands(hz: dict[str, float], signals: list[str]) -> int:
    """How many carriers are far enough apart to tell the ionosphere by."""
    count, last_hz = 0, 0.0
    for each_hz in sorted(hz[signal] for signal in signals):
        if each_hz - last_hz > CLOSEST_BANDS_HZ:
            count, last_hz = count + 1, each_hz
    return count


def _why_untied(bands: int, pair: Pair) -> str:
    if not bands:
        return "no pseudorange"
    if bands == 1 and not pair.single_band:
        return "only one band"
    return f"not yet seen on the reference signals {pair}"
