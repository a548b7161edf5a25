"""Short names for the array types that the annotations use, and the parts of joined arrays."""

from collections.abc import Iterable
from itertools import accumulate, pairwise, starmap
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def spans_of(lengths: Iterable[int]) -> list[slice]:
    """Where arrays of these lengths lie once they are joined."""
    return list(starmap(slice, pairwise(accumulate(lengths, initial=0))))
