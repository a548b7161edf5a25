"""Picks one epoch in each interval, as a receiver that was set to that interval would have measured."""

import math
from collections import deque
from dataclasses import replace

from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import TAG_LEAD_S
from triblue_drivers.stream.lock import HeldSlips

# The source's own interval is the shortest of this many steps, since some are gaps.
_STEPS_KEPT = 8


class Thinner:
    """Keeps the epochs at multiples of the interval in GPS time, with their own tags and values.

    An epoch that was lost is not replaced by the next one. Only a source whose tags never meet the multiples
    gives the first after each. A slip in an epoch that is left out is flagged at the signal's next phase.
    """

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._lead_s = min(TAG_LEAD_S, interval_s / 4)
        self._last_s = math.nan
        self._steps_s: deque[float] = deque(maxlen=_STEPS_KEPT)
        self._kept_slot = math.nan
        self._slips = HeldSlips()

    def take(self, epoch: Epoch) -> Epoch | None:
        time_s = epoch.time.total_s()
        if time_s > self._last_s:
            self._steps_s.append(time_s - self._last_s)
        self._last_s = time_s
        slot, after_lead_s = divmod(time_s + self._lead_s, self._interval_s)
        if slot != self._kept_slot and self._is_due(after_lead_s - self._lead_s):
            self._kept_slot = slot
            return replace(epoch, flags=self._slips.flags(epoch.key, epoch.phase_cyc, epoch.flags))
        self._slips.hold(epoch.key, epoch.flags)
        return None

    def _is_due(self, late_s: float) -> bool:
        return late_s <= self._lead_s or late_s < min(self._steps_s, default=0.0) - 2 * self._lead_s
