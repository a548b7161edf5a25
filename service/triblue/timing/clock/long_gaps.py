"""A receiver's change of clock across gaps and restarts.

Increments come from the same satellites under the same model, so our own changes of satellites, position or
delays are not in them. Only after a gap too long for that are two published times compared.
"""

import math

from msgspec import Struct, field

from triblue.geometry.site import Position
from triblue.timing.clock.steps import Increment
from triblue_drivers.signals import NS_PER_M

_RETURN_S = 120.0  # after a long gap, a receiver is given this long to find both bands again


class CodeClock(Struct, frozen=True):
    """A published time, and the position that it was found with."""

    time_ns: float
    sigma_ns: float = 0.0
    position_m: Position = (0.0, 0.0, 0.0)


class LastClocks(Struct):
    """The epoch that the next change counts from."""

    time_s: float | None = None
    clocks: dict[str, CodeClock] = field(default_factory=dict)  # by what each rests on
    returned_s: float | None = None  # when increments came again, but no time yet
    taken_out_ns: float = 0.0  # since then

    def change_to(
        self,
        time_s: float,
        increment: Increment | None,
        clocks: dict[str, CodeClock],
        taken_out_ns: float = 0.0,
    ) -> Increment | None:
        """None if this epoch says nothing yet. The size is NaN if it cannot be compared with the last.

        `taken_out_ns` is the step that the tracks were told of at this epoch.
        """
        self.taken_out_ns += taken_out_ns
        change = increment if increment and increment.since_s == self.time_s else self._between(clocks)
        if change is None or change.since_s >= time_s:
            if not clocks and (increment is None or self._waits_for_clock(time_s)):
                return None
            change = Increment(time_s if self.time_s is None else self.time_s, math.nan)
        elif self.taken_out_ns:
            change = change._replace(taken_out_ns=self.taken_out_ns)
        self.time_s, self.clocks, self.returned_s, self.taken_out_ns = time_s, clocks, None, 0.0
        return change

    def _between(self, clocks: dict[str, CodeClock]) -> Increment | None:
        for basis, clock in clocks.items():
            if (old := self.clocks.get(basis)) and self.time_s is not None:
                moved_ns = math.dist(clock.position_m, old.position_m) * NS_PER_M
                sigma_ns = math.hypot(clock.sigma_ns, old.sigma_ns, moved_ns / 2)
                return Increment(self.time_s, clock.time_ns - old.time_ns, sigma_ns)
        return None

    def _waits_for_clock(self, time_s: float) -> bool:
        if self.returned_s is None:
            self.returned_s = time_s
        return bool(self.clocks) and abs(time_s - self.returned_s) < _RETURN_S
