"""MeasEpoch's sub-blocks: a master for each satellite, followed by its other signals as offsets from it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Ints

MASTER = np.dtype(
    [
        ("channel", "u1"), ("type", "u1"), ("svid", "u1"), ("code_high", "u1"), ("code_low", "<u4"),
        ("doppler", "<i4"), ("phase_low", "<u2"), ("phase_high", "i1"), ("cn0", "u1"), ("lock_s", "<u2"),
        ("info", "u1"), ("others", "u1"),
    ]
)  # fmt: skip
OTHER = np.dtype(
    [
        ("type", "u1"), ("lock_s", "u1"), ("cn0", "u1"), ("highs", "u1"), ("phase_high", "i1"),
        ("info", "u1"), ("code_low", "<u2"), ("phase_low", "<u2"), ("doppler_low", "<u2"),
    ]
)  # fmt: skip
COUNTS_AT, FIRST_AT = 14, 20


class Places(NamedTuple):
    """Where the sub-blocks are. Signals are counted masters first, then the others."""

    master_bytes: Ints
    other_bytes: Ints
    master_of_signal: Ints


def shape_of(block: bytes) -> tuple[int, ...]:
    """The sizes of a master and of another sub-block, and then how many others each master has."""
    masters, master_size, other_size = block[COUNTS_AT : COUNTS_AT + 3]
    counts, at = [], FIRST_AT
    for _ in range(masters):
        counts.append(count := block[at + MASTER.itemsize - 1])
        at += master_size + count * other_size
    too_small = (masters and master_size < MASTER.itemsize) or (any(counts) and other_size < OTHER.itemsize)
    if too_small or at > len(block):
        raise ValueError("the sub-blocks do not fit the block")
    return master_size, other_size, *counts


def places_of(shape: tuple[int, ...]) -> Places:
    master_size, other_size, *listed = shape
    counts, masters = np.array(listed, np.int64), np.arange(len(listed))
    others_before = counts.cumsum() - counts
    master_of_other = masters.repeat(counts)
    others = np.arange(len(master_of_other))
    master_at = FIRST_AT + masters * master_size + others_before * other_size
    other_at = FIRST_AT + (master_of_other + 1) * master_size + others * other_size
    return Places(
        (master_at[:, None] + np.arange(MASTER.itemsize)).ravel(),
        (other_at[:, None] + np.arange(OTHER.itemsize)).ravel(),
        np.append(masters, master_of_other),
    )


def read(block: bytes, places: Places) -> tuple[NDArray[Any], NDArray[Any]]:
    data = np.frombuffer(block, np.uint8)
    return data.take(places.master_bytes).view(MASTER), data.take(places.other_bytes).view(OTHER)
