"""The median, at a tenth of the cost of numpy's on the short arrays of an epoch."""

import math

import numpy as np

from triblue_drivers.arrays import Floats

SIGMA_PER_MEDIAN_DEVIATION = 1.4826  # of a normal distribution


def median(values: Floats) -> float:
    """Of the values that are not NaN; NaN if there is none."""
    ordered = values.flatten()
    ordered.sort()  # NaN goes last
    count = int(ordered.searchsorted(math.nan))
    return (ordered.item(count // 2) + ordered.item((count - 1) // 2)) / 2 if count else math.nan


def medians(values: Floats) -> Floats:
    """The same along the last axis."""
    ordered = np.sort(values).reshape(-1, values.shape[-1])
    row, count = np.arange(len(ordered)), (~np.isnan(ordered)).sum(axis=1)
    middle: Floats = (ordered[row, count // 2] + ordered[row, (count - 1) // 2]) / 2
    return middle.reshape(values.shape[:-1])


def lower_median(values: Floats, axis: int) -> Floats:
    """Of what is not NaN."""
    middle = np.maximum((~np.isnan(values)).sum(axis=axis, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=axis), middle, axis).squeeze(axis)
