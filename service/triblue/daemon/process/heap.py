"""Gives freed memory back. glibc would keep what the largest backlog took for as long as the daemon runs."""

import asyncio
import ctypes

_EVERY_S = 10.0


async def keep_trimming() -> None:
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # other C libraries have none
    while trim:
        await asyncio.sleep(_EVERY_S)
        trim(0)
