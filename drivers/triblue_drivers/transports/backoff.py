"""Pauses between attempts that keep failing. Each schedule that grows stands here."""

import asyncio
import random
from typing import NamedTuple


class RetrySchedule(NamedTuple):
    """The pause doubles after each failure, from the first to the longest."""

    first_s: float
    longest_s: float

    def limited(self, pause_s: float) -> float:
        return min(max(pause_s, self.first_s), self.longest_s)

    def after(self, pause_s: float) -> float:
        """The pause that follows this one. The first follows 0."""
        return self.limited(2 * pause_s)


RECONNECT = RetrySchedule(0.25, 4)  # so that data flows again within 10 s of a repair
CASTER = RetrySchedule(0.25, 30)  # public casters ban clients that knock too often
# Casters, receivers and chat services count what they refuse: about a hundred attempts a day.
REFUSED = RetrySchedule(5, 900)
NAVIGATION_FILE = RetrySchedule(0.25, 15)  # there is no time without it
UPLOAD = RetrySchedule(2, 60)  # a file in a watched folder that cannot be read
DAY_OF_UPLOADS = RetrySchedule(2, 300)  # each attempt may read the whole day again


class BackOff:
    def __init__(self, schedule: RetrySchedule = RECONNECT) -> None:
        self._schedule = schedule
        self.next_s = schedule.first_s  # the longest that the next pause may be

    async def pause(self) -> None:
        # The jitter keeps many stations from returning to a restarted broker in the same instant.
        await asyncio.sleep(self.next_s * random.uniform(0.8, 1.0))
        self.next_s = self._schedule.after(self.next_s)

    def reset(self) -> None:
        self.next_s = self._schedule.first_s
