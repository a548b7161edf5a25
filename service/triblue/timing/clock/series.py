"""One system's clock from epoch to epoch: its time by the phase, its frequency, and its steps."""

import math
from typing import NamedTuple

from msgspec import Struct, field

from triblue.timing.clock.changes import PhaseChanges, SlipLimits, clock_change
from triblue.timing.clock.phase_clock import PhaseClock, PhaseReading, PhaseRun
from triblue.timing.clock.runaways import Runaways
from triblue.timing.clock.steps import EPOCH_CODE_STEPS, PHASE_STEPS, Increment, StepDetector, StepState


class ClockLimits(NamedTuple):
    slips: SlipLimits
    level_s: float  # the level's time constant
    step_ns: float | None = None  # the smallest step that is told of. None: steps are not looked for
    # While the phase watches, the code has only to find what the phase cannot see: a step of the codes alone.
    # Below this, multipath can pass for one.
    code_step_ns: float = 1.0
    lone_satellite_sigma_ns: float = 3.0  # of the code, where no scatter between satellites tells it


# On a short baseline every band gives a change of its own, and their sum hardly drifts. On a long one the
# ionospheres differ, and the sum drifts with the troposphere.
SHORT_LINK = ClockLimits(SlipLimits(remove_ionosphere=False), level_s=86_400.0)
LONG_LINK = ClockLimits(SlipLimits(remove_ionosphere=True), level_s=3600.0)


class CodeLevel(NamedTuple):
    """The clock by the codes. Either may be NaN."""

    time_ns: float
    sigma_ns: float


class ClockResult(NamedTuple):
    phase: PhaseReading  # time, sum and frequency
    step_ns: float | None = None  # of a step that has just been found
    step_by_phase: bool = False  # else by the codes, which tell its size less well
    knows_noise: bool = False  # until then, small steps go unseen


class StoredClockSeries(Struct):
    time_s: float = 0.0  # of the last epoch with phases
    run: PhaseRun | None = None
    phase_steps: StepState = field(default_factory=StepState)
    code_steps: StepState = field(default_factory=StepState)


class ClockSeries:
    def __init__(self, limits: ClockLimits, stored: StoredClockSeries | None = None) -> None:
        stored = stored or StoredClockSeries()
        self.limits = limits
        self.time_s = stored.time_s  # of the epoch that the next changes count from
        self._clock = PhaseClock(limits.level_s, stored.run)
        self._runaways = Runaways(limits.slips.runaway_ns)
        self._by_phase = StepDetector(PHASE_STEPS, limits.step_ns or 0.0, stored.phase_steps)
        self._by_code = StepDetector(EPOCH_CODE_STEPS, limits.step_ns or 0.0, stored.code_steps)

    def update(
        self,
        time_s: float,
        changes: PhaseChanges | None,
        code: CodeLevel,
        basis: str = "",
        code_change: Increment | None = None,
        position_sigma_m: float = math.nan,
    ) -> ClockResult:
        """Carries the clock to this epoch. `changes` are since the last update, and None if the phase broke.

        `basis` names what the code's level rests on: with another one the phase begins anew.
        `code_change` is given if the codes are to be watched for steps too.
        """
        since_s, self.time_s = self.time_s, time_s
        expected_ns = self._clock.expected_change_ns(time_s)
        change = (
            clock_change(changes, time_s - since_s, self.limits.slips, expected_ns, self._runaways)
            if changes
            else None
        )
        sigma_ns = code.sigma_ns if math.isfinite(code.sigma_ns) else self.limits.lone_satellite_sigma_ns
        reading = self._clock.update(
            time_s,
            change.size_ns if change else None,
            code.time_ns,
            sigma_ns,
            basis,
            position_sigma_m=position_sigma_m,
        )
        if self.limits.step_ns is None:
            return ClockResult(reading)

        if step_ns := self._by_phase.update(time_s, Increment(since_s, change.size_ns) if change else None):
            self._by_code.restart()
            self._clock.restart_frequency()
            return ClockResult(reading.without_frequency(), step_ns, step_by_phase=True, knows_noise=True)
        if self._by_phase.unsettled:
            reading = reading.without_frequency()
        return self._watch_codes(time_s, reading, code_change, phase_watches=self._by_phase.watching)

    def update_without_phases(self, time_s: float, reason: str, code_change: Increment | None) -> ClockResult:
        """For an epoch with too few phases. The next changes count from the last one that had enough."""
        return self._watch_codes(time_s, PhaseReading(reason=reason), code_change, phase_watches=False)

    def snapshot(self) -> StoredClockSeries:
        return StoredClockSeries(
            self.time_s, self._clock.snapshot(), self._by_phase.snapshot(), self._by_code.snapshot()
        )

    def _watch_codes(
        self, time_s: float, reading: PhaseReading, change: Increment | None, *, phase_watches: bool
    ) -> ClockResult:
        step_ns, limits = None, self.limits
        if change and limits.step_ns is not None:
            self._by_code.limit_ns = (
                max(limits.step_ns, limits.code_step_ns) if phase_watches else limits.step_ns
            )
            step_ns = self._by_code.update(time_s, change)
        if step_ns:
            reading = reading.without_frequency()
            if phase_watches:
                self._clock.forget_level()
            else:
                self._clock.restart_frequency()
        return ClockResult(reading, step_ns, knows_noise=phase_watches or self._by_code.knows_noise)
