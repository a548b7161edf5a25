"""Pauses between attempts that keep failing."""

import asyncio
import random

_FIRST_S = 0.25
_MAX_S = 4.0  # so that data flows again within 10 s of a repair


class BackOff:
    def __init__(self, max_s: float = _MAX_S, first_s: float = _FIRST_S) -> None:
        self._max_s, self._first_s = max_s, first_s
        self._next_s = first_s

    @property
    def next_s(self) -> float:
        """The longest that the next pause may be."""
        return self._next_s

    async def pause(self) -> None:
        # The jitter keeps many stations from returning to a restarted broker in the same instant.
        await asyncio.sleep(self._next_s * random.uniform(0.8, 1.0))
        self._next_s = min(2 * self._next_s, self._max_s)

    def reset(self) -> None:
        self._next_s = self._first_s
