"""Keeps the daemon's memory near what it holds, over months and after a backlog."""

import asyncio
import ctypes
import gc
from collections.abc import Iterable
from itertools import cycle

import numpy as np

_TRIM_EVERY_S = 10.0
_M_ARENA_MAX = -8  # glibc's number for that option of mallopt
_COLLECT_AFTER_OBJECTS = 700
# numpy keeps this many freed blocks of each size below this one, for its next arrays.
_CACHED_BLOCKS, _UNCACHED_BYTES = 7, 1024
_CACHE_TURNS = 4  # its sizes are shared out among so many trims, so that none holds up an epoch


def share_one_heap() -> None:
    """Call it before any thread starts, or glibc gives each a heap whose top it does not trim."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):  # other C libraries have none
        set_option(_M_ARENA_MAX, 1)


def collect_little_and_often() -> None:
    """Call it once start-up is over. What that made stays for good, so no collection need walk it."""
    gc.freeze()
    # paho leaves a reference cycle for each message that it receives. Rare collections let megabytes pile up.
    gc.set_threshold(_COLLECT_AFTER_OBJECTS)


async def keep_trimming_heap() -> None:
    """Gives freed memory back. glibc would keep what the largest backlog took until the daemon ends."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    turns = cycle(range(_CACHE_TURNS))
    while trim:
        await asyncio.sleep(_TRIM_EVERY_S)
        free_cached_arrays(range(1 + next(turns), _UNCACHED_BYTES, _CACHE_TURNS))
        trim(0)


def free_cached_arrays(sizes_bytes: Iterable[int]) -> None:
    """Empties numpy's cache, which fills for weeks as signals come and go, and pins pages of the heap.

    numpy has no call for that. A new array takes a block from the cache, and once it has grown it is freed.
    """
    for size_bytes in sizes_bytes:
        for _ in range(_CACHED_BLOCKS):
            np.empty(size_bytes, np.uint8).resize(_UNCACHED_BYTES, refcheck=False)
