"""Keeps the daemon's memory near what it holds, over months and after a backlog."""

import asyncio
import ctypes
import gc

_TRIM_EVERY_S = 10.0
_M_ARENA_MAX = -8  # glibc's number for that option of mallopt
_COLLECT_AFTER_OBJECTS = 700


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
    while trim:
        await asyncio.sleep(_TRIM_EVERY_S)
        trim(0)
