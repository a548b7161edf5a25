"""Each system's reference pair: the two codes that define its time and carry the calibration.

Every code has its own delay in satellite and receiver, so a time is only defined together with the codes
that it comes from. The best pair is the one that the broadcast clock refers to. Failing that, it is one
whose group delays are broadcast, and failing that, one such code with a model of the ionosphere. Whatever
gives a time chooses here: the live estimate, CGGTTS tracks, links, comparisons and the position solution.

A change of pair is a step in time, so a pair stays while it serves. It gives way at once to a better one
that most satellites have, and to a worse one only when it has stopped serving.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from triblue.estimators.bands import are_two_bands
from triblue_drivers.signals import IDS_PER_BAND, band_frequency_hz, signal_id

# Bands by RINEX digit, best first. The broadcast clocks of GPS, QZSS and Galileo's F/NAV refer to the first
# (IS-GPS-200, 20.3.3.3.3; Galileo OS SIS ICD, 5.1.3), and BeiDou's to B3I.
_BAND_PAIRS = {
    "G": ("12", "15"),
    "E": ("15", "17", "18", "16"),
    "C": ("26", "27", "15"),
    "J": ("12", "15"),
    "R": ("12",),
}
# The bands that the decoded navigation messages can correct; see geometry/code_correction.py.
_CORRECTABLE_BANDS = {"G": "125", "E": "157", "C": "267", "J": "125"}
_BEIDOU_B2B = ("7D", "7P", "7Z")  # on B2I's carrier, but another signal with another delay
_CIVIL_ORDER = "CQILXSPDB"  # RINEX tracking letters, best first
_PRECISE_ORDER = "WPY"  # GPS P(Y), which CGGTTS prescribes

# A pair that this share of the best-served pair's satellites have is common enough to be chosen.
_COMMON_SHARE = 0.5
# How long a pair must have failed, in observed time, before a worse one takes over.
_GRACE_S = 60.0
# One band and a model of the ionosphere is so much worse than two bands that null is better for a while.
_SINGLE_BAND_GRACE_S = 3600.0


class Pair(NamedTuple):
    """RINEX signal names. Both are the same where the time comes from one band."""

    first: str
    second: str

    @classmethod
    def named(cls, name: str | None) -> "Pair | None":
        """The reverse of `str`."""
        return cls(name[:2], name[-2:]) if name else None

    @property
    def single_band(self) -> bool:
        return self.first == self.second

    def __str__(self) -> str:
        return self.first if self.single_band else f"{self.first}/{self.second}"


def is_correctable(system: str, signal: str) -> bool:
    """Whether the broadcast says how to refer this code to the satellite's clock."""
    return signal[0] in _CORRECTABLE_BANDS.get(system, "") and not (system == "C" and signal in _BEIDOU_B2B)


def best_pair(system: str, satellites_by_signal: Mapping[str, int], calibrated: Collection[str] = ()) -> Pair:
    """The pair for the time. Of two ways to track a code, one in `calibrated` (such as `G2L`) is taken."""
    return _offer(system, frozenset(satellites_by_signal.items()), frozenset(calibrated)).pair


def two_band_pair(system: str, signals: Iterable[str]) -> Pair | None:
    """The best pair that measures the ionosphere, for work in which the satellites' delays cancel.

    `signals` names each signal once per satellite, or maps it to its number of satellites.
    """
    served = _two_band_pairs(system, Counter(signals))
    return _best_offer(system, served, frozenset()).pair if served else None


class ReferencePairs:
    """The pair in force for each system."""

    def __init__(
        self,
        stored: Mapping[str, Pair] | None = None,
        calibrated: Collection[str] = (),
        failing_since_s: Mapping[str, float] | None = None,
    ) -> None:
        """Raises ValueError if `stored` is damaged."""
        self.by_system = dict(stored or {})
        for system, pair in self.by_system.items():
            if not all(band_frequency_hz(system, signal_id(name) // IDS_PER_BAND) > 0 for name in pair):
                raise ValueError(f"{system} has no reference pair {pair}")
        # An earlier release may have stored two carriers that are too close to count as two bands.
        self.by_system = {
            system: pair
            for system, pair in self.by_system.items()
            if pair.single_band or are_two_bands(*(_carrier_hz(system, name) for name in pair))
        }
        self._calibrated = frozenset(calibrated)
        self.failing_since_s = dict(failing_since_s or {})

    def review(
        self, system: str, satellites_by_signal: Mapping[str, int], served: int, time_s: float
    ) -> bool:
        """Whether the pair changed. `served` is how many satellites it last gave an estimate for.

        `time_s` is a clock that runs only while the system is observed, so that an outage proves nothing.
        """
        offered, reach = _offer(system, frozenset(satellites_by_signal.items()), self._calibrated)
        return self.offer(system, offered, time_s, serves=served >= _COMMON_SHARE * reach)

    def offer(self, system: str, offered: Pair, time_s: float, *, serves: bool) -> bool:
        """Whether this pair took over. `serves` is whether the one in force still gives estimates."""
        current = self.by_system.get(system)
        # The wait for one band has its own clock, so that the first of two bands to return cannot take over.
        two_bands, one_band = system, f"{system} one band"
        if current and _rank(system, offered, self._calibrated) >= _rank(system, current, self._calibrated):
            if offered == current or serves:
                offered = current
            elif offered.single_band and not current.single_band:
                self.failing_since_s.pop(two_bands, None)
                if time_s - self.failing_since_s.setdefault(one_band, time_s) < _SINGLE_BAND_GRACE_S:
                    return False
            elif time_s - self.failing_since_s.setdefault(two_bands, time_s) < _GRACE_S:
                return False
        self.failing_since_s.pop(two_bands, None)
        self.failing_since_s.pop(one_band, None)
        self.by_system[system] = offered
        return offered != current


class _Offer(NamedTuple):
    pair: Pair
    reach: int  # the most satellites that any pair of its kind serves


class _Rank(NamedTuple):
    """Lower is better, field by field."""

    uncorrectable: bool
    single_band: bool
    band_place: int
    closeness_hz: float
    second_tracking: tuple[bool, bool, int]
    first_tracking: tuple[bool, bool, int]
    pair: Pair


@lru_cache(maxsize=1024)
def _offer(
    system: str, satellites_by_signal: frozenset[tuple[str, int]], calibrated: frozenset[str]
) -> _Offer:
    counts = dict(satellites_by_signal)
    counts = {signal: count for signal, count in counts.items() if is_correctable(system, signal)} or counts
    single_bands = {Pair(signal, signal): count for signal, count in counts.items()}
    return _best_offer(system, _two_band_pairs(system, counts) or single_bands, calibrated)


def _two_band_pairs(system: str, counts: Mapping[str, int]) -> dict[Pair, int]:
    """Each pair, with the higher carrier first, and the number of satellites that it serves at most."""
    hz = {signal: _carrier_hz(system, signal) for signal in counts}
    return {
        Pair(first, second): min(counts[first], counts[second])
        for first in counts
        for second in counts
        if hz[first] > hz[second] and are_two_bands(hz[first], hz[second])
    }


def _best_offer(system: str, served: Mapping[Pair, int], calibrated: frozenset[str]) -> _Offer:
    reach = max(served.values())
    common = (pair for pair, satellites in served.items() if satellites >= _COMMON_SHARE * reach)
    return _Offer(min(common, key=lambda pair: _rank(system, pair, calibrated)), reach)


@lru_cache(maxsize=1024)
def _rank(system: str, pair: Pair, calibrated: frozenset[str]) -> _Rank:
    preferred, bands = _BAND_PAIRS.get(system, ()), pair.first[0] + pair.second[0]
    first_hz, second_hz = (_carrier_hz(system, signal) for signal in pair)
    # P(Y) on L2 goes with P(Y) on L1, and a civil code with a civil one.
    precise = system == "G" and pair.second[0] == "2" and pair.second[1] in _PRECISE_ORDER
    order = _PRECISE_ORDER + _CIVIL_ORDER if precise else _CIVIL_ORDER

    def tracking(signal: str) -> tuple[bool, bool, int]:
        letter = signal[1]
        other_kind = system == "G" and precise != (letter in _PRECISE_ORDER)
        return other_kind, system + signal not in calibrated, (order + letter).index(letter)

    return _Rank(
        uncorrectable=not all(is_correctable(system, signal) for signal in pair),
        single_band=pair.single_band,
        band_place=2 * (*preferred, bands).index(bands) + (not precise),
        closeness_hz=-first_hz if pair.single_band else second_hz - first_hz,
        second_tracking=tracking(pair.second),
        first_tracking=tracking(pair.first),
        pair=pair,
    )


def _carrier_hz(system: str, signal: str) -> float:
    return band_frequency_hz(system, int(signal[0]))
