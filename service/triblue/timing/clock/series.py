"""A clock from epoch to epoch: its time by the phase, its frequency, and its steps.

The clock is a receiver's, against the time of each system, or the difference of two receivers' by one system.
They differ only in how their changes are measured.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct, field

from triblue.timing.clock.phase_clock import (
    CODE_ERRORS_LAST_S,
    PhaseClock,
    PhaseEpoch,
    PhaseReading,
    PhaseRun,
)
from triblue.timing.clock.steps import (
    EPOCH_CODE_STEPS,
    Excess,
    Increment,
    Step,
    StepDetector,
    StepLimits,
    StepState,
)

FREQUENCY_STEP_NS = 5.0  # a larger step is kept out of the frequency, also if it is not told of
# While the phase watches, the codes have only to find what it cannot see: a step of the codes alone.
# Below this, multipath can pass for one.
_MIN_CODE_STEP_NS = 1.0
_MAY_BE_STRAY = "the clock has left its line at this epoch, which may be a stray"
_BROADCAST_ERRORS_LAST_S = {"E": 600.0}  # Galileo's is renewed this often


class ClockLimits(NamedTuple):
    level_s: float  # the level's time constant
    steps: StepLimits
    step_ns: float  # the smallest step that is told of
    frequency_step_ns: float = FREQUENCY_STEP_NS
    least_error_s: float | None = None  # that the codes' errors last. None: as long as the broadcast's


class ClockUpdate(NamedTuple):
    phases: dict[str, PhaseReading]  # time, sum and frequency, by system
    step: Step | None = None  # that has just been found
    step_by_codes: bool = False  # which tell its size less well
    measured: bool = False  # a change was given
    excess: Excess | None = None  # what the changes let be judged at this epoch, be it a step or not
    unbridged_s: float = 0.0  # a gap across which the clock could not be compared at all
    knows_noise: bool = False  # until then, small steps go unseen
    surprise_ns: float = 0.0  # by which this epoch has left the clock's line

    def stray_caveat(self, sigma_ns: float) -> str | None:
        """For a time of this epoch that has this sigma."""
        return _MAY_BE_STRAY if self.surprise_ns > sigma_ns else None


class StoredClockSeries(Struct):
    runs: dict[str, PhaseRun] = field(default_factory=dict)  # by system
    steps: StepState = field(default_factory=StepState)
    code_steps: StepState = field(default_factory=StepState)


class ClockSeries:
    def __init__(self, limits: ClockLimits, stored: StoredClockSeries | None = None) -> None:
        stored = stored or StoredClockSeries()
        self._limits = limits
        self._clocks = {system: self._new_clock(system, run) for system, run in stored.runs.items()}
        self._steps = StepDetector(limits.steps, limits.step_ns, stored.steps)
        self._code_steps = StepDetector(EPOCH_CODE_STEPS, limits.step_ns, stored.code_steps)
        self._tie_in_doubt = False

    def expected_change_ns(self, system: str, time_s: float) -> float:
        """Since its last epoch with phases, at the latest rate. NaN if that is unknown."""
        return self._clocks[system].expected_change_ns(time_s) if system in self._clocks else math.nan

    def note_tie(self, *, in_doubt: bool) -> None:
        """Call it before each update. No frequency begins at an epoch whose tie to the lab was in doubt."""
        if self._tie_in_doubt and not in_doubt:
            for clock in self._clocks.values():
                clock.restart_frequency()
        self._tie_in_doubt = in_doubt

    def update(
        self,
        time_s: float,
        systems: Mapping[str, PhaseEpoch],
        change: Increment | None,
        code_change: Increment | None = None,
        raw_step_ns: float = 0.0,
    ) -> ClockUpdate:
        """Carries the clock to this epoch by each system that has phases, and looks for a step in `change`.

        `change` is None if this epoch says nothing of it, and has the size NaN where the series broke.
        `code_change` is given if the codes are to be watched apart from the phase.
        `raw_step_ns`, a jump common to the raw codes, is the only evidence while there is no change.
        """
        phases = {}
        for system, epoch in systems.items():
            if system not in self._clocks:
                self._clocks[system] = self._new_clock(system)
            phases[system] = reading = self._clocks[system].update(time_s, epoch)
            if reading.has_parted and change and _is_by_phase(change, epoch):
                change = change._replace(size_ns=math.nan)  # it was the phases' own, and not the clock's

        steps, step, excess, unbridged_s = self._steps, None, None, 0.0
        if change:
            unbridged_s = steps.unbridged_s(time_s, change)
            step, excess = steps.update(time_s, change), steps.excess
        elif abs(raw_step_ns) > self._limits.step_ns:
            step = Step(raw_step_ns, time_s, time_s)
        watching = bool(change) and steps.watching
        code_step = None
        if step:
            self._code_steps.restart()
        elif code_change:
            code_step = self._watch_codes(time_s, code_change, phase_watches=watching)

        surprise_ns, least_ns = steps.surprise_ns if change else 0.0, self._limits.frequency_step_ns
        jumped = step or (excess and excess.is_step and abs(excess.size_ns) > least_ns)
        if jumped or code_step:
            for clock in self._clocks.values():
                if code_step and watching:
                    clock.forget_level()
                else:
                    clock.restart_frequency()
        if jumped or code_step or steps.unsettled or surprise_ns > least_ns:
            phases = {system: reading.without_frequency() for system, reading in phases.items()}
        knows_noise = watching or self._code_steps.knows_noise
        return ClockUpdate(
            phases,
            step or code_step,
            bool(code_step),
            bool(change),
            excess,
            unbridged_s,
            knows_noise,
            surprise_ns,
        )

    def snapshot(self) -> StoredClockSeries:
        runs = {system: run for system, clock in self._clocks.items() if (run := clock.snapshot())}
        return StoredClockSeries(runs, self._steps.snapshot(), self._code_steps.snapshot())

    def _new_clock(self, system: str, stored: PhaseRun | None = None) -> PhaseClock:
        least_s = self._limits.least_error_s or _BROADCAST_ERRORS_LAST_S.get(system, CODE_ERRORS_LAST_S)
        return PhaseClock(self._limits.level_s, stored, least_s)

    def _watch_codes(self, time_s: float, change: Increment, *, phase_watches: bool) -> Step | None:
        step_ns = self._limits.step_ns
        self._code_steps.limit_ns = max(step_ns, _MIN_CODE_STEP_NS) if phase_watches else step_ns
        return self._code_steps.update(time_s, change)


def _is_by_phase(change: Increment, epoch: PhaseEpoch) -> bool:
    return epoch.change is not None and change.size_ns == epoch.change.size_ns
