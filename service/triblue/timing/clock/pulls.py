"""How far the satellites have pulled a phase clock apart, over the window of its frequency.

A satellite's pull is its phase's change less the clock's, times its share of the weight. The errors that bias
the clock's change, of orbits, troposphere and position, also differ between the satellites. So the root sum
of the squared pulls estimates the error of the change, whatever the clock itself has done.
"""

import math
from collections.abc import Hashable, Sequence
from typing import cast

from msgspec import Struct, field
from msgspec.structs import replace

from triblue.timing.clock.runaways import Runaways

# The scatter says too little if fewer satellites carry the clock, or if one has more of the weight.
_MIN_SATELLITES, _MAX_SHARE = 5, 0.6
_MIN_CHANGES, _MEMORY_CHANGES = 5, 100  # over which the phases' noise is learned


class PullMeter(Runaways):
    """Sees the weights and misses that go into a change of the clock, and keeps its pulls."""

    def __init__(self, limit_ns: float) -> None:
        super().__init__(limit_ns)
        self._weights: list[float] = []
        self._pulls_ns: dict[str, float] | None = None

    def weights(self, phases: Sequence[Hashable], weights: list[float]) -> list[float]:
        self._weights = super().weights(phases, weights)
        return self._weights

    def learn(
        self, phases: Sequence[Hashable], misses_ns: Sequence[float], slip_ns: float, elapsed_s: float
    ) -> None:
        super().learn(phases, misses_ns, slip_ns, elapsed_s)
        weights: dict[int, float] = {}
        pulls_ns: dict[int, float] = {}
        by_band = cast("Sequence[tuple[int, float]]", phases)
        for (satellite, _), weight, miss_ns in zip(by_band, self._weights, misses_ns, strict=True):
            if abs(miss_ns) <= slip_ns:
                weights[satellite] = weights.get(satellite, 0.0) + weight
                pulls_ns[satellite] = pulls_ns.get(satellite, 0.0) + weight * miss_ns
        total = sum(weights.values())
        if len(weights) >= _MIN_SATELLITES and max(weights.values()) < _MAX_SHARE * total:
            self._pulls_ns = {str(satellite): pull_ns / total for satellite, pull_ns in pulls_ns.items()}

    def take(self) -> dict[str, float] | None:
        """Of the latest change, by satellite. None if it rests on too few, or on phases without lock."""
        pulls_ns, self._pulls_ns = self._pulls_ns, None
        return pulls_ns


class Pulls(Struct):
    """Summed over the window. It is also what lasts across a restart."""

    sums_ns: dict[str, float] = field(default_factory=dict)  # by satellite, whose number is text in JSON
    unchecked_s: float = 0.0  # the part of the window whose changes had no pulls
    changes: int = 0
    noise_ns2: float = 0.0  # the squared pulls of one change, which the phases' noise gives to any window

    @property
    def scatter_ns(self) -> float:
        return math.hypot(*self.sums_ns.values())

    @property
    def knows_noise(self) -> bool:
        return self.changes >= _MIN_CHANGES

    def add(self, pulls_ns: dict[str, float] | None, elapsed_s: float) -> None:
        if pulls_ns is None:
            self.unchecked_s += elapsed_s
            return
        sums_ns = self.sums_ns
        for satellite, pull_ns in pulls_ns.items():
            sums_ns[satellite] = sums_ns.get(satellite, 0.0) + pull_ns
        self.changes = min(self.changes + 1, _MEMORY_CHANGES)
        self.noise_ns2 += (math.hypot(*pulls_ns.values()) ** 2 - self.noise_ns2) / self.changes

    def keep(self, share: float) -> None:
        """The rest of the window has been dropped. It is taken to have had its share of the sums."""
        self.sums_ns = {satellite: share * sum_ns for satellite, sum_ns in self.sums_ns.items()}
        self.unchecked_s *= share

    def copy(self) -> "Pulls":
        return replace(self, sums_ns=dict(self.sums_ns))
