"""Whether the times of two satellite systems have parted, as they do when one is spoofed or fails.

The receiver's clock cancels in the difference of its offsets from two systems. What is left is the systems'
own difference and the receiver's biases, which are learned. Nothing is learned while it is beyond its limit.
It is watched in the codes, which are always there, and in the phase, which is quieter.
"""

import math
from collections.abc import Sequence
from copy import deepcopy
from itertools import combinations
from typing import NamedTuple

from msgspec import Struct, field

from triblue.alarms.board import Finding
from triblue.alarms.clock_witness import ClockWitness
from triblue.geometry.position.moves import MOVE_LIMITS, has_moved
from triblue.geometry.site import Position
from triblue.payloads.measurements import Clock
from triblue_drivers.gnsstime import DAY_S, has_elapsed
from triblue_drivers.signals import SYSTEM_NAMES


class PartingLimits(NamedTuple):
    # From the hourly mean. The codes' limit is the larger of these two, and the phase's is the first.
    floor_ns: float = 6.0
    sigmas: float = 3.0
    # The hourly mean follows a pull of under 6 ns an hour, so the daily one has a limit too: this many times
    # as wide.
    daily_ratio: float = 2.5
    at_once_ratio: float = 5.0  # this far beyond the limit, a time is in doubt before the delay has passed
    back_ratio: float = 2 / 3  # the way back is stricter, so that a pull at the limit does not flicker
    delay_s: float = 60.0  # a burst of multipath is over sooner
    max_sigma_ns: float = 15.0  # a noisier difference gives no verdict
    min_satellites: int = 3  # with fewer, one satellite's broadcast error is the system's time
    learn_s: float = 120.0  # before the first verdict
    max_step_s: float = 60.0  # one value stands for no more time than this


_MIN_STEP_S = 0.01  # what the first value stands for
EPOCH_LIMITS = PartingLimits()
# A track is a mean over 13 minutes already. Without a delay, it needs more satellites for its sigma.
TRACK_LIMITS = PartingLimits(delay_s=0.0, min_satellites=5, learn_s=_MIN_STEP_S, max_step_s=960.0)

_HOUR_S = 3600.0
_UNJUDGED_S = 300.0  # a finding outlives a shorter lack of times
_PHASE_SETTLES_S = 600.0  # the level of a younger phase still moves with the codes' noise
_ACCEPT = "If the change is the receiver's own, keep it with `triblue alarms accept system_time`"


class SystemOffset(NamedTuple):
    """The receiver's clock less one system's time."""

    system: str
    time_ns: float
    sigma_ns: float
    satellites: int
    basis: str  # names the signals and delays that set its level
    phase_ns: float = math.nan  # the same, carried by the phase

    @classmethod
    def of(cls, clock: Clock, calibration: str) -> "SystemOffset | None":
        """`calibration` changes with the delays."""
        if clock.reason or clock.time_ns is None or clock.time_sigma_ns is None:
            return None
        is_settled = (clock.phase_continuous_s or 0.0) >= _PHASE_SETTLES_S
        phase_ns = clock.time_phase_ns if is_settled and clock.time_phase_ns is not None else math.nan
        basis = f"{clock.pair} {calibration}"
        return cls(clock.system, clock.time_ns, clock.time_sigma_ns, clock.satellites, basis, phase_ns)


class RunningMean(Struct):
    mean_ns: float = 0.0
    learned_s: float = 0.0

    def learn(self, value_ns: float, step_s: float, memory_s: float) -> None:
        self.learned_s = min(self.learned_s + step_s, memory_s)
        self.mean_ns += (value_ns - self.mean_ns) * step_s / self.learned_s


class UsualDifference(Struct):
    """Of the second system's time less the first's."""

    basis: str
    position_m: Position
    time_s: float  # of the latest value
    hourly: RunningMean = field(default_factory=RunningMean)
    daily: RunningMean = field(default_factory=RunningMean)
    by_phase: RunningMean = field(default_factory=RunningMean)  # over an hour
    change_ns: float = 0.0  # of the latest value that was beyond its limit
    limit_ns: float = 0.0  # that of the codes when they parted
    beyond_since_s: float | None = None
    back_since_s: float | None = None
    parted: bool = False
    moved_by_clock: str | None = None  # the one of the two that the lab's clock has shown to have moved

    def learn(self, code_ns: float, phase_ns: float, step_s: float) -> None:
        self.hourly.learn(code_ns, step_s, _HOUR_S)
        self.daily.learn(code_ns, step_s, DAY_S)
        if not math.isnan(phase_ns):
            self.by_phase.learn(phase_ns, step_s, _HOUR_S)

    def follow(self, time_s: float, *, is_beyond: bool, delay_s: float) -> None:
        """Both parting and coming back must last for the delay."""
        if is_beyond:
            self.back_since_s = None
            if self.beyond_since_s is None:
                self.beyond_since_s = time_s
            self.parted |= has_elapsed(abs(time_s - self.beyond_since_s), delay_s)
            return
        if self.back_since_s is None:
            self.back_since_s = time_s
        if not self.parted or has_elapsed(abs(time_s - self.back_since_s), delay_s):
            self.parted, self.beyond_since_s, self.moved_by_clock = False, None, None


StoredDifferences = dict[str, UsualDifference]  # by the two systems' letters


class SystemTimeWatch:
    """`finding` and `in_doubt`, the letters of the systems whose times cannot be trusted, are for reading."""

    def __init__(self, stored: StoredDifferences | None = None, limits: PartingLimits = EPOCH_LIMITS) -> None:
        """Raises ValueError if `stored` is damaged."""
        self._limits, self._usual = limits, deepcopy(stored or {})
        if not all(len(pair) == 2 and set(pair) <= SYSTEM_NAMES.keys() for pair in self._usual):
            raise ValueError("the stored differences name an impossible system")
        self._witness = ClockWitness()
        self._judged_s = -math.inf
        self._agreeing: set[str] = set()
        self._conclude(0.0, set())

    def update(
        self, time_s: float, offsets: Sequence[SystemOffset], position_m: Position, *, own_clock: bool
    ) -> None:
        """`own_clock` says that the receiver runs on a clock that does not follow the satellites."""
        offsets = sorted(offset for offset in offsets if offset.satellites >= self._limits.min_satellites)
        self._agreeing, far_apart = set(), set()
        for first, second in combinations(offsets, 2):
            pair = first.system + second.system
            excess = self._judge(time_s, first, second, position_m)
            if excess is None:
                continue
            self._judged_s, usual = time_s, self._usual[pair]
            if excess > self._limits.at_once_ratio:
                far_apart.add(pair)
            if usual.beyond_since_s is None:
                self._agreeing.add(pair)
            elif usual.parted and own_clock and not usual.moved_by_clock:
                times_ns = {first.system: first.time_ns, second.system: second.time_ns}
                usual.moved_by_clock = self._witness.moved_system(time_s, times_ns, usual.beyond_since_s)
        if own_clock:
            for offset in offsets:
                self._witness.add(time_s, offset.system, offset.time_ns, offset.basis)
        self._conclude(time_s, far_apart)

    def accept(self) -> None:
        """The present differences become the usual ones."""
        self._usual = {pair: usual for pair, usual in self._usual.items() if usual.beyond_since_s is None}
        self._judged_s = -math.inf
        self._conclude(0.0, set())

    def snapshot(self) -> StoredDifferences:
        return deepcopy(self._usual)

    def _judge(
        self, time_s: float, first: SystemOffset, second: SystemOffset, position_m: Position
    ) -> float | None:
        """The pair's distance from its usual difference, as a share of the limit. None is no verdict."""
        limits, sigma_ns = self._limits, math.hypot(first.sigma_ns, second.sigma_ns)
        if not sigma_ns <= limits.max_sigma_ns:
            return None
        code_ns, phase_ns = first.time_ns - second.time_ns, first.phase_ns - second.phase_ns
        usual = self._usual_for(time_s, first, second, position_m)
        elapsed_s, usual.time_s = abs(time_s - usual.time_s), time_s
        step_s = min(max(elapsed_s, _MIN_STEP_S), limits.max_step_s)
        if math.isnan(phase_ns) or elapsed_s > _UNJUDGED_S:
            usual.by_phase = RunningMean()
        if not has_elapsed(usual.daily.learned_s, limits.learn_s):
            usual.learn(code_ns, phase_ns, step_s)
            return None
        if usual.parted:
            self._allow_return(time_s, usual, code_ns, phase_ns)
        else:
            usual.limit_ns = max(limits.floor_ns, limits.sigmas * sigma_ns)
            if elapsed_s > _UNJUDGED_S:
                usual.beyond_since_s = None
            if elapsed_s > _HOUR_S:  # after a long gap, only the daily mean still holds
                usual.hourly = RunningMean(usual.daily.mean_ns)

        changes = [(code_ns - usual.daily.mean_ns, usual.limit_ns * limits.daily_ratio)]
        if usual.hourly.learned_s or usual.parted:
            changes.append((code_ns - usual.hourly.mean_ns, usual.limit_ns))
        if has_elapsed(usual.by_phase.learned_s, limits.learn_s):
            changes.append((phase_ns - usual.by_phase.mean_ns, limits.floor_ns))
        if usual.parted and not math.isnan(phase_ns):
            # The phase's level has followed the pull, and may stay there when the codes are back.
            changes.append((phase_ns - usual.daily.mean_ns, usual.limit_ns * limits.daily_ratio))
        excess, change_ns = max((abs(change_ns) / limit_ns, change_ns) for change_ns, limit_ns in changes)
        is_beyond = excess > (limits.back_ratio if usual.parted else 1.0)
        usual.follow(time_s, is_beyond=is_beyond, delay_s=limits.delay_s)
        if is_beyond:
            usual.change_ns = change_ns
        elif not usual.parted:
            usual.learn(code_ns, phase_ns, step_s)
        return excess

    def _allow_return(self, time_s: float, usual: UsualDifference, code_ns: float, phase_ns: float) -> None:
        """The hourly means have taken in the beginning of a slow pull, which the daily one has not."""
        is_at_daily = abs(code_ns - usual.daily.mean_ns) < usual.limit_ns * self._limits.back_ratio
        if is_at_daily and (code_ns - usual.hourly.mean_ns) * usual.change_ns < 0:
            usual.hourly.mean_ns = usual.daily.mean_ns
        # The phase is there to find a pull sooner. It wanders, so it must not hold the alarm for long.
        is_stale = abs(time_s - (usual.beyond_since_s or time_s)) > _HOUR_S
        if is_stale or (phase_ns - usual.by_phase.mean_ns) * usual.change_ns < 0:
            usual.by_phase = RunningMean()

    def _usual_for(
        self, time_s: float, first: SystemOffset, second: SystemOffset, position_m: Position
    ) -> UsualDifference:
        """Other signals, delays or another position give another difference, which is learned anew."""
        pair, basis = first.system + second.system, f"{first.basis}, {second.basis}"
        usual = self._usual.get(pair)
        if (
            usual
            and usual.basis == basis
            and not has_moved(usual.position_m, position_m, MOVE_LIMITS.entered_m)
        ):
            return usual
        if usual and usual.parted:
            # Learning anew would take the pull for normal. It is carried over with its latest size.
            usual.hourly.mean_ns = usual.daily.mean_ns = first.time_ns - second.time_ns - usual.change_ns
            usual.basis, usual.position_m, usual.by_phase = basis, position_m, RunningMean()
        else:
            usual = self._usual[pair] = UsualDifference(basis, position_m, time_s)
        return usual

    def _conclude(self, time_s: float, far_apart: set[str]) -> None:
        parted = {pair: usual for pair, usual in self._usual.items() if usual.parted}
        self.in_doubt: tuple[str, ...] = ()
        if parted or far_apart:
            pairs = far_apart.union(parted)
            self.in_doubt = tuple(sorted(self._moved(pairs) or set("".join(pairs))))
        if parted:
            self.finding = Finding(True, self._message(parted))
        elif abs(time_s - self._judged_s) <= _UNJUDGED_S:
            self.finding = Finding(False, "")
        else:
            self.finding = Finding(None, "no two systems give times whose usual difference is known")

    def _moved(self, pairs: set[str]) -> set[str]:
        """The systems whose moving explains that all these pairs have parted. Empty if nothing can tell."""
        by_clock = {system for pair in pairs if (system := self._usual[pair].moved_by_clock)}
        if by_clock:
            return by_clock if all(by_clock.intersection(pair) for pair in pairs) else set()
        common = set.intersection(*map(set, pairs))
        others = set("".join(pairs)) - common
        return common if len(common) == 1 and any(set(pair) <= others for pair in self._agreeing) else set()

    def _message(self, parted: StoredDifferences) -> str:
        moved, changes = self._moved(set(parted)), []
        for pair, usual in sorted(parted.items()):
            first, second, change_ns = pair[0], pair[1], usual.change_ns
            if first in moved:
                first, second, change_ns = second, first, -change_ns
            changes.append(
                f"{SYSTEM_NAMES[second]} time less {SYSTEM_NAMES[first]} time by {change_ns:+.1f} ns"
            )
        if not moved:
            verdict = "the systems' times have parted, and no third system or clock tells which has moved"
        else:
            by_clock = any(usual.moved_by_clock for usual in parted.values())
            names = " and ".join(SYSTEM_NAMES[system] for system in sorted(moved))
            verdict = (
                f"{names} time has moved, as {'the clock shows' if by_clock else 'the other systems show'}"
            )
        return f"{verdict}. Changed from the usual: {', '.join(changes)}. {_ACCEPT}"
