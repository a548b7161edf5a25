"""Makes intervals of a TICC's timestamps. It does no I/O.

The first input has the lab's pulse and the second the receiver's. If only one is ever heard, it is taken for
the receiver's pulse.

The firmware of 2025 holds a stamp back until it has two, and prints the first input's first. So the two
stamps of a second may be printed a second apart and in either order, and are matched by their values.
"""

from collections import deque
from typing import NamedTuple

from triblue_drivers.counter.reading import MAX_STALL_S, PS_PER_S, PrintedInterval, to_nearest_second

_STAMPS_TO_ONE_CHANNEL = 3  # of one channel, before the other is taken to be unused
_RECENT = 4  # stamps. Those of one second are printed at most three lines apart
_SHORTEST_WRAP_PS = 10 * PS_PER_S  # a TICC can be set to begin anew at any power of ten
_MAX_PHASE_STEP_PS = PS_PER_S // 100  # more, and the counter has lost its reference or was reset
# The phase of a lone channel may pass half a second by this much, so that it does not flip back and forth.
_MAX_LONE_PHASE_PS = PS_PER_S * 6 // 10


class Stamp(NamedTuple):
    channel: bytes  # its name
    time_ps: int
    arrival_s: float
    waited_s: float = 0.0  # from its pulse to a later one, whose stamp was printed first


class Stamps:
    """For one run of a TICC. Its public attributes are for reading."""

    def __init__(self, *, has_two_channels: bool, lab_channel: bytes | None = None) -> None:
        """Without `lab_channel`, the lab's is the one whose name comes first in the alphabet."""
        self.has_two_channels = has_two_channels
        self._lab_channel = lab_channel
        self._recent: deque[Stamp] = deque(maxlen=_RECENT)
        self._lone: list[Stamp] = []  # while it is not known whether there is a second channel
        self._is_lone = False
        self._last: tuple[Stamp, PrintedInterval] | None = None  # of the receiver's pulse

    def add(self, stamp: Stamp) -> list[PrintedInterval] | None:
        """None if it is of no pulse per second: a bouncing edge, or the TICC's period mode."""
        if self._recent and self._recent[-1].channel != stamp.channel:
            ahead_ps = (self._recent[-1].time_ps - stamp.time_ps) % _SHORTEST_WRAP_PS
            stamp = stamp._replace(waited_s=ahead_ps / PS_PER_S if ahead_ps <= PS_PER_S * 1.1 else 0.0)
        near = [recent for recent in self._recent if abs(recent.time_ps - stamp.time_ps) < PS_PER_S // 2]
        self.has_two_channels |= any(recent.channel != stamp.channel for recent in self._recent)
        self._recent.append(stamp)
        if any(neighbour.channel == stamp.channel for neighbour in near):
            return None
        if not self.has_two_channels:
            return self._lone_measurements(stamp)
        if not near:
            return []  # the other channel's stamp of this second is still to come
        lab, receiver = sorted(
            [near[0], stamp], key=lambda one_stamp: (one_stamp.channel != self._lab_channel, one_stamp)
        )
        return [self._counted(receiver, receiver.time_ps - lab.time_ps)]

    def _lone_measurements(self, stamp: Stamp) -> list[PrintedInterval]:
        self._lone.append(stamp)
        self._is_lone |= len(self._lone) == _STAMPS_TO_ONE_CHANNEL
        if not self._is_lone:
            return []
        due, self._lone = self._lone, []
        return [self._counted(stamp, self._phase_ps(stamp)) for stamp in due]

    def _phase_ps(self, stamp: Stamp) -> int:
        last_ps = self._last[1].interval_ps if self._last else 0
        phase_ps = last_ps + to_nearest_second(stamp.time_ps - last_ps)
        return phase_ps if abs(phase_ps) < _MAX_LONE_PHASE_PS else to_nearest_second(phase_ps)

    def _counted(self, stamp: Stamp, interval_ps: int) -> PrintedInterval:
        """Counts from pulse to pulse, since a stamp's whole part slips when it crosses the TICC's second."""
        count = 0
        if self._last:
            before, measured = self._last
            step_ps = stamp.time_ps - before.time_ps
            may_have_wrapped = (
                stamp.time_ps < _SHORTEST_WRAP_PS and stamp.arrival_s - before.arrival_s > MAX_STALL_S
            )
            if step_ps > 0 and abs(to_nearest_second(step_ps)) < _MAX_PHASE_STEP_PS and not may_have_wrapped:
                count = (measured.counter_second or 0) + round(step_ps / PS_PER_S)
        measurement = PrintedInterval(
            stamp.arrival_s, interval_ps, count, not self.has_two_channels, stamp.waited_s
        )
        self._last = stamp, measurement
        return measurement
