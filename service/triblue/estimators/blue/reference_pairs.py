"""Each system's reference pair: the two codes that define its time and carry the calibration.

A change of pair is a step in time, so the pair stays while it serves. It gives way at once to a better one
that most satellites have, and to a worse one only when it has stopped serving.
"""

from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from triblue.estimators.arcs.phase_pairs import CLOSEST_BANDS_HZ
from triblue_drivers.signals import IDS_PER_BAND, band_frequency_hz, signal_id

# Bands by RINEX digit. The broadcast clock refers to the first choice.
_BAND_PAIRS = {
    "G": ("12", "15"),
    "E": ("15", "17", "18", "16"),
    "C": ("26", "27", "15"),
    "J": ("12", "15"),
    "R": ("12",),
}
_TRACKING_ORDER = "CQILXSPDB"
_PRECISE = "WPY"
_GRACE_S = 60.0
# One band and a model of the ionosphere is so much worse than two bands that null is better for a while.
_SINGLE_BAND_GRACE_S = 3600.0


class Pair(NamedTuple):
    """Signal names. Both are the same for a receiver with one band."""

    first: str
    second: str

    @property
    def single_band(self) -> bool:
        return self.first == self.second

    def __str__(self) -> str:
        return self.first if self.single_band else f"{self.first}/{self.second}"


class ReferencePairs:
    def __init__(self, stored: dict[str, Pair] | None = None) -> None:
        self.by_system = dict(stored or {})
        for system, pair in self.by_system.items():
            if not all(band_frequency_hz(system, signal_id(name) // IDS_PER_BAND) > 0 for name in pair):
                raise ValueError(f"{system} has no reference pair {pair}")
        self._failing_since_s: dict[str, float] = {}

    def review(self, system: str, satellites_by_signal: Counter[str], served: int, time_s: float) -> bool:
        """Whether the pair changed. `served` is how many satellites it last gave an estimate for."""
        offered, reach = _offer(system, frozenset(satellites_by_signal.items()))
        current = self.by_system.get(system)
        if current and _rank(system, offered) >= _rank(system, current):
            if offered == current or 2 * served >= reach:
                self._failing_since_s.pop(system, None)
                return False
            grace_s = _SINGLE_BAND_GRACE_S if offered.single_band and not current.single_band else _GRACE_S
            if time_s - self._failing_since_s.setdefault(system, time_s) < grace_s:
                return False
        self._failing_since_s.pop(system, None)
        self.by_system[system] = offered
        return True


@lru_cache(maxsize=1024)
def _offer(system: str, satellites_by_signal: frozenset[tuple[str, int]]) -> tuple[Pair, int]:
    """The best of the pairs that many satellites have, and the most satellites that any pair serves."""
    counts = dict(satellites_by_signal)
    hz = {signal: band_frequency_hz(system, int(signal[0])) for signal in counts}
    pairs = [Pair(a, b) for a in counts for b in counts if hz[a] - hz[b] > CLOSEST_BANDS_HZ]
    served = {
        pair: min(counts[pair.first], counts[pair.second]) for pair in pairs or map(Pair, counts, counts)
    }
    reach = max(served.values())
    common = (pair for pair, satellites in served.items() if 2 * satellites >= reach)
    return min(common, key=lambda pair: _rank(system, pair)), reach


@lru_cache(maxsize=1024)
def _rank(system: str, pair: Pair) -> tuple[bool, int, float, int, int, Pair]:
    """Lower is better."""
    preferred, bands = _BAND_PAIRS.get(system, ()), pair.first[0] + pair.second[0]
    first_hz, second_hz = (band_frequency_hz(system, int(band)) for band in bands)
    precise_l2 = system == "G" and pair.second[0] == "2" and pair.second[1] in _PRECISE
    order = (_PRECISE if precise_l2 else "") + _TRACKING_ORDER
    first, second = ((order + signal[1]).index(signal[1]) + 10 * (not precise_l2) for signal in pair)
    return (
        pair.single_band,
        (*preferred, bands).index(bands),
        -first_hz if pair.single_band else second_hz - first_hz,
        second,
        first,
        pair,
    )
