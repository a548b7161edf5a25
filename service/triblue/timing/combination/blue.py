"""The difference of two clocks from all codes, each weighted by its measured noise, at the level of L3P.

The paper's equations weight all signals alike and carry every signal's delay. Here the offsets bring each
code to the reference pair's level, so that only the pair's calibration counts. Each satellite's codes then
give their best linear unbiased estimate (BLUE). On a long baseline it has two unknowns, the time and the
difference of the ionospheres. On a short one the ionosphere is the same at both antennas, and the estimate is
a weighted mean, with a fraction of the noise.

A spike raises the measured noise of its code, which then loses its weight. On a short baseline a code is also
checked against all others of its instant, so that this holds for a satellite that has just risen.

The model is that of Pánek and Kuna, "Time Scales Comparisons Using Simultaneous Measurements in Three
Frequency Channels". The measured weights and the offsets are not in their paper.
"""

from collections.abc import Sequence

import numpy as np

from triblue.estimators.bands import can_remove_ionosphere
from triblue.estimators.blue.offsets import pair_share
from triblue.estimators.blue.solver import design_matrix, solve
from triblue.estimators.robust import SIGMA_PER_MEDIAN_DEVIATION, median, medians
from triblue.timing.combination.signal_offsets import SignalOffsets, signal_sets
from triblue.timing.difference.table import carriers_hz, second_code_share
from triblue_drivers.arrays import Bools, Floats

BLUE = "blue"
NEEDS_TWO_BANDS = "the receivers do not share two bands that measure the ionosphere"

# Slow multipath escapes the measured noise, so every code gets this share of its signal's usual variance too.
_USUAL_SHARE = 0.25
_UNKNOWN_FACTOR = 4.0  # times the usual variance, for a code that is too young to have its own
_MIN_VARIANCE_NS2 = 0.01  # CGGTTS rounds to 0.1 ns
_OUTLIER_SIGMAS = 5.0  # from the median of all codes, on a short baseline
_MOVED_SIGMAS, _MIN_MOVE_NS = 6.0, 1.0  # by which a code has left its offset. Temperature does less


def weighted_codes(
    time_ns: Floats,
    variance_ns2: Floats,
    counts: Sequence[int],
    offsets: SignalOffsets,
    pair: tuple[str, str],
) -> tuple[Floats, Floats]:
    """Each satellite's time and its sigma, under the model of `offsets`. NaN where it gives none.

    The arrays have the columns of `offsets`, and `counts` rows for one instant after another.
    """
    offsets_ns, usable = offsets.offsets_ns()
    first, second = map(offsets.codes.index, pair)
    usable[[first, second]] = True
    share = second_code_share(offsets.system, pair)
    pair_level_ns = (1 - share) * offsets_ns[first] + share * offsets_ns[second]
    aligned_ns = time_ns - offsets_ns + pair_level_ns
    frequencies_hz = carriers_hz(offsets.system, offsets.codes)
    if len(counts) > 1:  # one set of offsets serves all these instants, so it cannot follow a step
        aligned_ns[_off_their_offsets(aligned_ns, counts, frequencies_hz, first, second)] = np.nan
    aligned_ns, variance_ns2 = aligned_ns[:, usable], filled_variances_ns2(variance_ns2[:, usable], counts)
    if offsets.parameters == 1:
        return _weighted_mean(aligned_ns, variance_ns2, counts)
    return _free_of_ionosphere(aligned_ns, variance_ns2, np.array(frequencies_hz)[usable])


def filled_variances_ns2(measured_ns2: Floats, counts: Sequence[int]) -> Floats:
    """Of every cell, also where none was measured."""
    usual_ns2 = medians(_by_instant(measured_ns2, counts).swapaxes(1, 2))
    worst_ns2 = np.fmax.reduce(usual_ns2, axis=1, keepdims=True)
    usual_ns2 = np.where(np.isnan(usual_ns2), np.where(np.isnan(worst_ns2), 1.0, worst_ns2), usual_ns2)
    usual_ns2 = usual_ns2.repeat(counts, axis=0)
    own_ns2 = np.where(np.isnan(measured_ns2), _UNKNOWN_FACTOR * usual_ns2, measured_ns2)
    variances_ns2: Floats = own_ns2 + _USUAL_SHARE * usual_ns2 + _MIN_VARIANCE_NS2
    return variances_ns2


def _off_their_offsets(
    aligned_ns: Floats, counts: Sequence[int], frequencies_hz: Sequence[float], first: int, second: int
) -> Bools:
    """The cells of each code at the instants when its satellites all miss what the pair predicts."""
    off = np.zeros(aligned_ns.shape, bool)
    first_ns, apart_ns = aligned_ns[:, first], aligned_ns[:, second] - aligned_ns[:, first]
    for code in {*np.flatnonzero(np.isfinite(aligned_ns).any(axis=0)).tolist()} - {first, second}:
        share = pair_share(frequencies_hz[first], frequencies_hz[second], frequencies_hz[code])
        misses_ns = _by_instant((aligned_ns[:, code] - first_ns - share * apart_ns)[:, None], counts)[..., 0]
        miss_ns, satellites = medians(misses_ns), np.isfinite(misses_ns).sum(axis=1)
        scatter_ns = SIGMA_PER_MEDIAN_DEVIATION * median(np.abs(misses_ns - miss_ns[:, None]))
        limit_ns = np.maximum(_MOVED_SIGMAS * scatter_ns / np.sqrt(np.maximum(satellites, 1)), _MIN_MOVE_NS)
        off[:, code] = (np.abs(miss_ns) > limit_ns).repeat(counts)
    return off


def _by_instant(values: Floats, counts: Sequence[int]) -> Floats:
    """By instant, satellite and code. An instant with fewer satellites is padded with NaN."""
    padded = np.full((len(counts), max(counts), values.shape[1]), np.nan)
    padded[np.arange(max(counts)) < np.array(counts)[:, None]] = values
    return padded


def _weighted_mean(time_ns: Floats, variance_ns2: Floats, counts: Sequence[int]) -> tuple[Floats, Floats]:
    centre_ns = medians(_by_instant(time_ns, counts).reshape(len(counts), -1)).repeat(counts)
    miss_ns = time_ns - centre_ns[:, None]
    # Squared, so that an outlier's pull falls the further off it is.
    excess = np.fmax(miss_ns**2 / (_OUTLIER_SIGMAS**2 * variance_ns2), 1.0) ** 2
    weights = np.where(np.isnan(time_ns), 0.0, 1 / (variance_ns2 * excess))
    total = weights.sum(axis=1)
    total[total == 0] = np.nan
    # Without the excess: whether a whole satellite is off is for the mean over satellites to say.
    sigma_ns = np.sqrt((weights**2 * variance_ns2).sum(axis=1)) / total
    return centre_ns + np.nansum(weights * miss_ns, axis=1) / total, sigma_ns


def _free_of_ionosphere(
    time_ns: Floats, variance_ns2: Floats, frequencies_hz: Floats
) -> tuple[Floats, Floats]:
    usable = np.zeros(len(time_ns), bool)
    for present, rows in signal_sets(time_ns).items():
        usable[rows] = can_remove_ionosphere(tuple(frequencies_hz[list(present)].tolist()))
    # Divided by their sigmas, the codes have equal errors.
    scale = (np.isfinite(time_ns) & usable[:, None]) / np.sqrt(variance_ns2)
    design = design_matrix(frequencies_hz, 2) * scale[..., None]
    weights, covariance_ns2 = solve(design, np.eye(len(frequencies_hz)))
    combined_ns = np.nansum(weights[:, 0] * scale * time_ns, axis=1)
    return np.where(usable, combined_ns, np.nan), np.sqrt(covariance_ns2[:, 0, 0])
