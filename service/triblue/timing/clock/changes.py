"""Finds a clock's change between two epochs from the changes of the satellites' phases.

Those far from the median are left out as slips, and the weighted mean of the rest is the clock's. Phases that
kept their lock are asked first. After a gap or a restart nothing is known of the lock, and the phases must
show it themselves: those that began anew have unrelated ambiguities, so nearly all must agree, and so must
the bands or the clock's own rate.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress
from statistics import median
from typing import NamedTuple

from triblue.estimators.bands import can_remove_ionosphere
from triblue.estimators.blue.offsets import pair_share
from triblue.timing.clock.runaways import Runaways
from triblue_drivers.gnsstime import within_millisecond_ns

MAX_GAP_S = 900.0  # beyond it the errors of orbit and troposphere no longer stay the same
IONOSPHERE_FREE_HZ = math.inf  # the carrier of a change that has been combined from two bands


class SlipLimits(NamedTuple):
    remove_ionosphere: bool
    # A change further than this from the median has slipped. Half a cycle is 0.32 ns, and one cycle on both
    # bands is 0.36 ns when free of ionosphere.
    slip_ns: float = 0.2
    slip_ns_per_root_s: float = 0.0  # the wander of the satellites' clocks, which cancels in a link
    runaway_ns: float = 0.1  # what a phase may gain on the others over some minutes
    # A true step moves every satellite. If this share kept to the clock's rate, the others have slipped.
    steady_share: float = 0.25
    # The rest apply where nothing is known of the lock. A few slips can agree by chance.
    unlocked_slip_ns: float = 0.667
    unlocked_share: float = 0.7
    unlocked_satellites: int = 3
    bands_apart_ns: float = 0.1  # one cycle on L1 and on L2 differ by 0.18 ns
    bands_apart_ns_s: float = 0.0  # how fast the ionosphere can part them


class PhaseChanges(NamedTuple):
    """Of the phases less their modelled ranges. An element per satellite and band; a NaN size is ignored."""

    size_ns: list[float]
    weight: list[float]
    lock_kept: list[bool]
    satellite: list[int]
    carrier_hz: list[float]

    def where(self, chosen: Sequence[bool]) -> "PhaseChanges":
        return self if all(chosen) else PhaseChanges._make(list(compress(column, chosen)) for column in self)


class ClockChange(NamedTuple):
    size_ns: float
    agreeing: int  # how many changes it is the mean of
    lock_kept: bool = True  # else it rests only on their agreement


def clock_change(
    changes: PhaseChanges,
    elapsed_s: float,
    limits: SlipLimits,
    runaways: Runaways,
    expected_ns: float = math.nan,
) -> ClockChange | None:
    """None if the phases do not tell. `expected_ns` is the change at the clock's latest rate.

    `runaways` is this clock's memory of phases that drift off, and learns from these.
    """
    if not 0 < elapsed_s <= MAX_GAP_S:
        return None
    slip_ns = limits.slip_ns + limits.slip_ns_per_root_s * math.sqrt(elapsed_s)
    locked = _usable(changes.where(changes.lock_kept), limits)
    phases = list(zip(locked.satellite, locked.carrier_hz, strict=True))
    locked = locked._replace(weight=runaways.weights(phases, locked.weight))
    if change := _without_slips(locked, slip_ns, expected_ns, limits.steady_share):
        runaways.learn(phases, [size_ns - change.size_ns for size_ns in locked.size_ns], slip_ns, elapsed_s)
        return change

    slip_ns, usable = min(slip_ns, limits.unlocked_slip_ns), _usable(changes, limits)
    phases = list(zip(usable.satellite, usable.carrier_hz, strict=True))
    usable = usable._replace(weight=runaways.weights(phases, usable.weight))
    change = _without_slips(usable, slip_ns, expected_ns, limits.steady_share)
    if change is None:
        return None
    change = change._replace(lock_kept=False)
    agreeing = usable.where([abs(size_ns - change.size_ns) <= slip_ns for size_ns in usable.size_ns])
    satellites = set(agreeing.satellite)
    if len(satellites) < limits.unlocked_satellites:
        return None
    if abs(within_millisecond_ns(change.size_ns - expected_ns)) <= slip_ns:
        return change
    nearly_all = len(agreeing.size_ns) >= limits.unlocked_share * sum(map(math.isfinite, usable.size_ns))
    apart_ns = _bands_apart_ns(changes.where([satellite in satellites for satellite in changes.satellite]))
    bands_agree = apart_ns <= limits.bands_apart_ns + limits.bands_apart_ns_s * elapsed_s
    return change if nearly_all and bands_agree else None


def agreed_change(
    changes_ns: Sequence[float], weights: Sequence[float], limit_ns: float, expected_ns: float = math.nan
) -> ClockChange | None:
    """The weighted mean of the majority within `limit_ns` of the median. NaN changes are ignored.

    If the satellites fall into two halves, only `expected_ns` can tell which half has slipped.
    """
    known = sorted([pair for pair in zip(changes_ns, weights, strict=True) if math.isfinite(pair[0])])
    if len(known) < 2:
        return None
    values_ns = [size_ns for size_ns, _ in known]
    low_ns, high_ns = values_ns[(len(known) - 1) // 2], values_ns[len(known) // 2]
    if high_ns - low_ns <= limit_ns:
        centre_ns = (low_ns + high_ns) / 2
    else:
        centre_ns = min(low_ns, high_ns, key=lambda size_ns: abs(size_ns - expected_ns))
    kept = known[bisect_left(values_ns, centre_ns - limit_ns) : bisect_right(values_ns, centre_ns + limit_ns)]
    half_as_expected = 2 * len(kept) == len(known) and abs(centre_ns - expected_ns) <= limit_ns
    if len(kept) < 2 or not (2 * len(kept) > len(known) or half_as_expected):
        return None
    shift_ns = total_weight = 0.0
    for size_ns, weight in kept:
        shift_ns += (size_ns - centre_ns) * weight
        total_weight += weight
    return ClockChange(centre_ns + shift_ns / total_weight, len(kept)) if total_weight > 0 else None


def _without_slips(
    changes: PhaseChanges, slip_ns: float, expected_ns: float, steady_share: float
) -> ClockChange | None:
    """The majority's change, unless enough of the others kept to the clock's rate."""
    majority = agreed_change(changes.size_ns, changes.weight, slip_ns, expected_ns)
    if majority and not abs(majority.size_ns - expected_ns) > slip_ns:
        return majority
    steady = [
        abs(size_ns - expected_ns) <= slip_ns / 2
        and (majority is None or abs(size_ns - majority.size_ns) > slip_ns)
        for size_ns in changes.size_ns
    ]
    if sum(steady) < max(steady_share * len(steady), 2):
        return majority
    changes = changes.where(steady)
    return agreed_change(changes.size_ns, changes.weight, slip_ns, expected_ns)


def _bands_apart_ns(changes: PhaseChanges) -> float:
    """Whole cycles of two bands have different lengths, and a change of the clock is the same on both."""
    by_carrier_ns = defaultdict(list)
    for carrier_hz, size_ns in zip(changes.carrier_hz, changes.size_ns, strict=True):
        if math.isfinite(size_ns):
            by_carrier_ns[carrier_hz].append(size_ns)
    medians_ns = [median(sizes_ns) for sizes_ns in by_carrier_ns.values() if len(sizes_ns) > 1]
    return max(medians_ns) - min(medians_ns) if len(medians_ns) > 1 else math.inf


def _usable(changes: PhaseChanges, limits: SlipLimits) -> PhaseChanges:
    """As they are, or for each satellite the ionosphere-free change of its outermost bands."""
    size_ns, weight, lock_kept, satellites, carrier_hz = changes
    if not limits.remove_ionosphere or IONOSPHERE_FREE_HZ in carrier_hz:
        return changes
    lowest: dict[int, int] = {}  # by satellite, its element
    highest: dict[int, int] = {}
    for at in sorted(range(len(size_ns)), key=carrier_hz.__getitem__):
        if math.isfinite(size_ns[at]):
            lowest.setdefault(satellites[at], at)
            highest[satellites[at]] = at
    combined = PhaseChanges([], [], [], [], [])
    for satellite, high in highest.items():
        low = lowest[satellite]
        if share := _low_band_share(carrier_hz[high], carrier_hz[low]):
            combined.size_ns.append(size_ns[high] + share * (size_ns[low] - size_ns[high]))
            combined.weight.append(weight[high])
            combined.lock_kept.append(lock_kept[high] and lock_kept[low])
            combined.satellite.append(satellite)
            combined.carrier_hz.append(IONOSPHERE_FREE_HZ)
    return combined


@lru_cache(maxsize=256)
def _low_band_share(high_hz: float, low_hz: float) -> float | None:
    return (
        pair_share(high_hz, low_hz, IONOSPHERE_FREE_HZ) if can_remove_ionosphere((high_hz, low_hz)) else None
    )
