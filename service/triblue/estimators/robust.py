"""The median, at a tenth of the cost of numpy's on the short arrays of an epoch."""

import math

from triblue_drivers.arrays import Floats


def median(values: Floats) -> float:
    """Of the values that are not NaN; NaN if there is none."""
    ordered = values[values == values]
    ordered.sort()
    count = len(ordered)
    return (ordered.item(count // 2) + ordered.item((count - 1) // 2)) / 2 if count else math.nan
