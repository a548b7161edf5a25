"""The offsets between the signals of a difference, which all its combinations take off.

Two receivers differ by another delay on each signal, so satellites with different sets of signals would
disagree. The offsets show in what a satellite's signals leave once its time, or its time and ionosphere, are
fitted. So they are known only up to such a time and ionosphere, and each combination chooses its own level.
"""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from triblue.estimators.blue.offsets import NamedOffsets, StoredOffset, link_rules
from triblue.estimators.blue.solver import design_matrix
from triblue.timing.codes import CODES
from triblue.timing.combination.robust_mean import satellite_mean
from triblue.timing.difference.table import carriers_hz
from triblue_drivers.arrays import Bools, Floats

# When most satellites miss the offsets by this much, a delay has changed and all are learned anew. Fewer
# satellites may be wild, and count with no more than this.
_MAX_MISS_NS = 5.0
_MIN_MOVED_SATELLITES = 3
_MIN_MOVED_SHARE = 0.75
_QUIET_SIGMA_NS = 0.5  # a point that is noisier counts for less, so that a burst does not stay in the offsets
# Residuals fix only differences of offsets. With these priors, in satellites, a new one takes up the rest.
_KNOWN_PRIOR = 1e-2
_NEW_PRIOR = 1e-8
_NO_EVIDENCE = 1e-6  # in satellites: above the rounding of a projector

SignalSets = dict[tuple[bool, ...], Bools]  # for each set of codes that satellites have, their rows


def signal_sets(time_ns: Floats) -> SignalSets:
    present = np.isfinite(time_ns)
    return {codes: (present == codes).all(axis=1) for codes in sorted(set(map(tuple, present.tolist())))}


class SignalOffsets:
    """Of one system. The arrays have an element or a column for each of its CODES."""

    def __init__(
        self, system: str, parameters: int, memory: float, stored: Mapping[str, StoredOffset] | None = None
    ) -> None:
        """`parameters` is 1 to fit a time, and 2 for the ionosphere too. `memory` counts calls of `learn`."""
        self.system, self.parameters, self.codes = system, parameters, tuple(CODES.get(system, ()))
        self.learned = NamedOffsets(link_rules(memory), stored)

    def learn(self, time_ns: Floats, sets: SignalSets) -> None:
        """Corrects the offsets by the least-squares fit to the mean residuals of each set of signals."""
        offsets_ns, known = self.offsets_ns()
        aligned_ns = np.where(np.isfinite(time_ns), time_ns - offsets_ns, 0.0)
        normal, pull_ns = np.zeros((len(known), len(known))), np.zeros(len(known))
        noise_ns2 = 0.0  # of each set's mean, summed over the satellites
        for present, rows in sets.items():
            projector = _projector(self.system, present, self.parameters)
            checked = projector.diagonal() > _NO_EVIDENCE
            misses_ns, miss_ns = aligned_ns[rows] @ projector, np.zeros(len(known))
            means = [satellite_mean(column_ns) for column_ns in misses_ns.T[checked]]
            miss_ns[checked] = [mean.time_ns for mean in means]
            size_ns = np.abs(miss_ns).max()
            if math.isnan(size_ns):  # the satellites disagree
                continue
            if size_ns > _MAX_MISS_NS and known[checked].all():
                if _have_moved(misses_ns):
                    self.learned.forget()
                    return self.learn(time_ns, sets)
                miss_ns *= _MAX_MISS_NS / size_ns
            noise_ns2 += len(misses_ns) * max(
                (mean.sigma_ns**2 for mean in means if mean.satellites > 1), default=0.0
            )
            normal += len(misses_ns) * projector
            pull_ns += len(misses_ns) * projector @ miss_ns
        offsets_ns += np.linalg.solve(normal + np.diag(np.where(known, _KNOWN_PRIOR, _NEW_PRIOR)), pull_ns)
        measured = np.flatnonzero(normal.diagonal() > _NO_EVIDENCE)
        variance = max(noise_ns2 / max(len(time_ns), 1) / _QUIET_SIGMA_NS**2, 1.0)
        return self.learned.learn({self.codes[at]: offsets_ns.item(at) for at in measured}, variance)

    def offsets_ns(self) -> tuple[Floats, Bools]:
        """Zero where none is known; and which are."""
        offsets_ns = np.array([self.learned.get(code) for code in self.codes], dtype=float)
        known = np.isfinite(offsets_ns)
        return np.where(known, offsets_ns, 0.0), known

    def smallest_offsets_ns(self) -> tuple[Floats, Bools]:
        """The same, less the time and ionosphere that they hold under equal weights."""
        offsets_ns, known = self.offsets_ns()
        return _projector(self.system, tuple(known.tolist()), self.parameters) @ offsets_ns, known


def _have_moved(misses_ns: Floats) -> bool:
    """Whether most satellites have one signal far off, to the same side."""
    above, below = (misses_ns > _MAX_MISS_NS).sum(axis=0), (misses_ns < -_MAX_MISS_NS).sum(axis=0)
    needed = max(_MIN_MOVED_SATELLITES, _MIN_MOVED_SHARE * len(misses_ns))
    return bool(max(above.max(), below.max()) >= needed)


@lru_cache(maxsize=1024)
def _projector(system: str, present: tuple[bool, ...], parameters: int) -> Floats:
    """Takes out of the present signals' values whatever a time and an ionosphere can explain."""
    frequencies_hz = np.array(carriers_hz(system, CODES[system]))
    design = design_matrix(frequencies_hz, parameters) * np.array(present)[:, None]
    projector: Floats = np.diag(np.array(present, float)) - design @ np.linalg.pinv(design, rcond=1e-9)
    return projector
