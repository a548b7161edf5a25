"""Sums of squares and products, and the RMS and correlation that follow from them.

Sums of separate stretches of data add up, so a moving window and a whole recording use the same ones. The
errors are taken about zero, since their mean has been removed already. NaN is no sample.
"""

import numpy as np

from triblue_drivers.arrays import Floats


def rms(square_sum: Floats, count: Floats, min_count: float = 1) -> Floats:
    """NaN where there are fewer than `min_count` samples."""
    return np.sqrt(square_sum / np.where(count >= min_count, count, np.nan))


def row_rms(errors: Floats) -> Floats:
    """The RMS along the last axis."""
    return rms(np.nansum(errors**2, axis=-1), np.isfinite(errors).sum(axis=-1))


def pair_sums(errors: Floats) -> Floats:
    """For each two rows x and y, over the columns that have both: Σxy, Σx² and their number.

    The three are along a new first axis. Leading axes of `errors` are separate tables.
    """
    known = np.isfinite(errors)
    values, present = np.where(known, errors, 0.0), known.astype(float)
    return np.array([values @ values.mT, values**2 @ present.mT, present @ present.mT])


def correlation(sums: Floats, min_count: float = 0) -> Floats:
    """From `pair_sums`. NaN where two rows have fewer than `min_count` samples together, or one is zero."""
    products, squares, count = sums
    scale = np.sqrt(squares * squares.mT)
    coefficient: Floats = products / np.where((count >= min_count) & (scale > 0), scale, np.nan)
    return coefficient
