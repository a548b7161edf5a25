"""The median, at a tenth of the cost of numpy's on the short arrays of an epoch."""

import math

import numpy as np

from triblue_drivers.arrays import Floats

SIGMA_PER_MEDIAN_DEVIATION = 1.4826  # of a normal distribution


def median(values: Floats) -> float:
    """Of the values that are not NaN; NaN if there is none."""
    ordered = sorted(values[~np.isnan(values)].tolist())
    count = len(ordered)
    return float(ordered[count // 2] + ordered[(count - 1) // 2]) / 2 if count else math.nan
