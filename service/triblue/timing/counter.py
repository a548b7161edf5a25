"""Ties a free-running receiver to the lab's clock, by a counter between their pulses.

The receiver puts its pulse where it believes the GNSS second to be, so at that pulse

    lab's clock − receiver's clock = reading + sawtooth − the pulse's delay − the receiver's clock estimate

Each epoch's time tag, codes and phases are moved by this, which gives the epoch that a receiver running on
the lab's clock would have measured. The errors of the receiver's estimate cancel, since they are in the pulse
too, and all that follows needs to know nothing of the counter. OpenTTP's mktimetx makes the same sum.
A pulse on the UTC grid comes later by GPS time less UTC, which is taken off as GPS broadcasts it.

The estimate (UBX-NAV-CLOCK) leaves out whole milliseconds. They are the time tag's distance from the
estimate's own time, and once there are orbits and a position the pseudoranges have the last word on them.

An epoch waits until its reading and estimate have come. If one does not, the epoch is moved as the last one
was, so that its arcs go on, and it carries the reason why it gives no time.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from triblue.config.settings import CounterSettings, ReceiverSettings
from triblue.estimators.robust import median
from triblue.geometry.position.locator import StationLocator
from triblue.geometry.sky import Sky
from triblue.payloads.pps import Pps
from triblue.timing.pulses import MAX_JUMP_NS, Fault, Pulses
from triblue.timing.sawtooth import Agreement
from triblue_drivers.counter.reading import MAX_GAP_S, CounterReading, whole_second
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import (
    ClockSolution,
    Event,
    Notice,
    NoticeWithdrawn,
    PulseDelays,
    TimePulse,
)
from triblue_drivers.gnsstime import TAG_LEAD_S, GpsTime, whole_milliseconds_ns
from triblue_drivers.signals import LIGHT_M_S, NS_PER_M, satellite_of

_MAX_WAIT_S = 4.5  # of an epoch. It covers a start, and stays well short of the no_data alarm
_MAX_WAITING = 250  # epochs, which is that long at 50 Hz
_MAX_ESTIMATE_ERROR_NS = 5000.0  # more, and the receiver has no solution, whatever it says
_CHECK_EVERY_S = 10.0  # of the estimate against the pseudoranges, while both run smoothly
_MAX_CODE_CHANGE_M = 30_000.0  # between epochs: a tenth of a millisecond, and more than any orbit makes
_MAX_CARRY_S = 600.0  # of the last estimate. By then a crystal has wandered by microseconds
_SAME_DELAY_NS = 0.5  # a receiver holds its delays in whole nanoseconds
_SAME_OFFSET_NS = 0.01
_CONSTANTS = {"counter.delay_ns", "counter.pulse_advance_ns"}


_LASTING_OF_RECEIVER = (
    Fault.NO_PULSES,
    Fault.NO_ESTIMATE,
    Fault.WRONG_ESTIMATE,
    Fault.NO_SAWTOOTH,
    Fault.NOT_LOCKED,
)
CANNOT_BE_CHECKED = "the receiver tells no sawtooth, so the counter cannot be checked"
_CAVEAT_BY_AGREEMENT = {
    Agreement.UNCHECKED: "the counter has not yet been checked against the sawtooth",
    Agreement.NO_SAWTOOTH: CANNOT_BE_CHECKED,
    Agreement.NOT_LOWERED: (
        "the sawtooth correction does not lower the counter's scatter: "
        "its readings are noisy, or are of another pulse or another second"
    ),
    Agreement.SWAPPED: Fault.SWAPPED.value,
}
_ONE_CHANNEL = "the counter does not see the lab's pulse, so the times have an arbitrary offset"


@dataclass(slots=True)
class TiedEpoch(Epoch):
    """An epoch on the lab's clock, unless it has a fault."""

    fault: Fault | None = None
    pulse_sigma_ns: float = 0.0  # the counter's noise and any untold sawtooth, in all its codes and phases


def pulse_sigma_ns(epoch: Epoch) -> float:
    return epoch.pulse_sigma_ns if isinstance(epoch, TiedEpoch) else 0.0


def untied_reason(epoch: Epoch) -> str | None:
    """Why no time may be taken from this epoch. Always None without a counter."""
    return epoch.fault.value if isinstance(epoch, TiedEpoch) and epoch.fault else None


class _Estimate(NamedTuple):
    time: GpsTime
    offset_ns: float  # from GNSS time, with the whole milliseconds
    drift_ns_s: float


class _OwnClock:
    """Follows the receiver's own estimate of its clock."""

    def __init__(self, sky: Sky, locator: StationLocator) -> None:
        self._sky, self._locator = sky, locator
        self._solutions: deque[ClockSolution] = deque(maxlen=_MAX_WAITING)
        self._latest: _Estimate | None = None
        self._shortest_code_m = math.nan  # of the last epoch
        self._checked: GpsTime | None = None  # when the pseudoranges last bore the estimate out

    def add(self, solution: ClockSolution) -> None:
        self._solutions.append(solution)

    def solution_for(self, epoch: Epoch) -> ClockSolution | None:
        near = (
            solution
            for solution in reversed(self._solutions)
            if abs(solution.time.since(epoch.time)) < TAG_LEAD_S
        )
        return next(near, None)

    def follow(self, epoch: Epoch) -> tuple[_Estimate, Fault | None]:
        """The estimate for this epoch. With a fault it is only carried forward from an earlier one."""
        solution, code_m = self.solution_for(epoch), np.fmin.reduce(epoch.pseudorange_m, initial=math.inf)
        code_change_m, self._shortest_code_m = abs(float(code_m) - self._shortest_code_m), float(code_m)
        # Before its first fix a receiver sends zeros.
        if solution is None or solution.bias_ns == solution.drift_ns_s == 0:
            self._checked = None
            return self._carried(epoch.time, self._coarse_clock_ns(epoch)), Fault.NO_ESTIMATE
        left_out_ns = whole_milliseconds_ns(epoch.time.since(solution.time) * 1e9)
        estimate = _Estimate(epoch.time, solution.bias_ns + left_out_ns, solution.drift_ns_s)
        if code_change_m < _MAX_CODE_CHANGE_M and self._continues(estimate):
            self._latest = estimate
            return estimate, None
        self._checked = None
        if (coarse_ns := self._coarse_clock_ns(epoch)) is not None:
            offset_ns = solution.bias_ns + whole_milliseconds_ns(coarse_ns - solution.bias_ns)
            if abs(coarse_ns - offset_ns) > _MAX_ESTIMATE_ERROR_NS:
                return self._carried(epoch.time, coarse_ns), Fault.WRONG_ESTIMATE
            estimate, self._checked = estimate._replace(offset_ns=offset_ns), epoch.time
        self._latest = estimate
        return estimate, None

    def _continues(self, estimate: _Estimate) -> bool:
        """Whether it goes on from one that was lately checked, which saves computing the orbits twice."""
        if self._checked is None or not 0 < estimate.time.since(self._checked) < _CHECK_EVERY_S:
            return False
        return abs(estimate.offset_ns - self._carried(estimate.time, None).offset_ns) < MAX_JUMP_NS

    def _carried(self, time: GpsTime, coarse_ns: float | None) -> _Estimate:
        """The last estimate at its rate, and with any step of a millisecond that the pseudoranges show."""
        if self._latest is None or not 0 < time.since(self._latest.time) <= _MAX_CARRY_S:
            return _Estimate(time, 0.0, 0.0)
        offset_ns = self._latest.offset_ns + self._latest.drift_ns_s * time.since(self._latest.time)
        if coarse_ns is not None:
            offset_ns += whole_milliseconds_ns(coarse_ns - offset_ns)
        return _Estimate(time, offset_ns, self._latest.drift_ns_s)

    def _coarse_clock_ns(self, epoch: Epoch) -> float | None:
        """The receiver's clock from its pseudoranges, with the ionosphere and all delays left in."""
        position_m = self._locator.position_m
        if not (self._sky.has_ephemerides and position_m and len(epoch.key)):
            return None
        satellites, first_rows = np.unique(satellite_of(epoch.key), return_index=True)
        code_m = np.fmax.reduceat(epoch.pseudorange_m, first_rows)
        with np.errstate(all="ignore"):
            clocks_m = code_m - self._sky.look(epoch.time, satellites, code_m, position_m).modelled_m
        known_m = clocks_m[np.isfinite(clocks_m)]
        return median(known_m) * NS_PER_M if len(known_m) else None


class CounterTie:
    """Lets events through unchanged until the settings or the stream show that there is a counter."""

    def __init__(
        self,
        settings: ReceiverSettings,
        sky: Sky,
        locator: StationLocator,
        tied_with: CounterSettings | None = None,
        before: "CounterTie | None" = None,
    ) -> None:
        """The caller keeps `sky` and `locator` up to date.

        `tied_with` has the constants with which the epochs were put on the lab's clock already, if they were.
        The count of `losses` goes on from the tie `before` a change of set-up.
        """
        self.in_use = settings.counter.is_given or tied_with is not None
        self._settings, self._tied_with = settings.counter, tied_with
        self._calibrated_offset_ns = settings.delays.counter_offset_ns
        self._knows_constants = self.in_use or settings.given_keys >= _CONSTANTS
        self.includes_grid_offset = False  # the pulse does not follow GPS time, and that cannot be corrected
        self._sky, self._pulses = sky, Pulses()
        self._own_clock = _OwnClock(sky, locator)
        self._told_delays: PulseDelays | None = None
        self._waiting: deque[Epoch] = deque()
        self._lab_offset_ns = 0.0  # from the receiver's idea of GNSS time, at the latest good reading
        self._latest: TiedEpoch | None = None
        self._epochs_by_fault: Counter[Fault | None] = before._epochs_by_fault if before else Counter()
        self._notice: str | None = None
        self._payloads: deque[Pps] = deque(maxlen=2 * MAX_GAP_S)  # bounded, for readers that take none

    def add(self, event: Event) -> list[Event]:
        """Buffers each epoch until its counter reading arrives, and returns the events that are ready."""
        if isinstance(event, Epoch) and self._tied_with:
            correction_ns = self._tied_with.pulse_offset_ns - self._settings.pulse_offset_ns
            return [_moved(event, correction_ns)]
        if isinstance(event, Epoch) and self.in_use:
            self._waiting.append(event)
        elif isinstance(event, TimePulse):
            self._pulses.announce(event)
        elif isinstance(event, ClockSolution):
            self._own_clock.add(event)
        elif isinstance(event, CounterReading):
            self.in_use = True
            if event.time:
                self._payloads.append(self._pulses.read(event.time, event))
        else:
            self._told_delays = event if isinstance(event, PulseDelays) else self._told_delays
            return [event]
        released: list[Event] = []
        while self._waiting and event.time and self._is_due(self._waiting[0], event.time):
            released.append(self._tied(self._waiting.popleft()))
        return self._notices() + released

    def finish(self) -> list[Event]:
        """At the end of a recording: the epochs that still wait."""
        return [self._tied(self._waiting.popleft()) for _ in range(len(self._waiting))]

    def take_pulses(self) -> list[Pps]:
        """The pulses that were read since the last call."""
        return [self._payloads.popleft() for _ in range(len(self._payloads))]

    def caveats(self) -> list[str]:
        """Why the times may not be those of the lab's clock. They replace the caveat about the oscillator."""
        if self._tied_with:
            return []
        if not self._knows_constants:
            return [Fault.UNKNOWN_CONSTANTS.value]
        of_epoch = self._latest.fault if self._latest else None
        fault = of_epoch if of_epoch in _LASTING_OF_RECEIVER else self._pulses.lasting_fault
        found = [
            fault.value if fault else _CAVEAT_BY_AGREEMENT.get(self._pulses.check.agreement),
            self._pulses.resolution_caveat,
            _ONE_CHANNEL if self._pulses.one_channel else None,
            self._pulses.grid_caveat if self._utc_grid_ns() is None else None,
            self._contradicted_advance(),
        ]
        return [caveat for caveat in found if caveat]

    def other_than_calibrated(self) -> str | None:
        """Why the internal delays do not hold with these constants, if they do not."""
        then_ns, now_ns = self._calibrated_offset_ns, self._settings.pulse_offset_ns
        if then_ns is None or not self.in_use or abs(then_ns - now_ns) <= _SAME_OFFSET_NS:
            return None
        return (
            f"the counter's delay less the pulse's advance is {now_ns:g} ns, and was {then_ns:g} ns in the "
            "calibration: calibrate again, or correct delays.counter_offset_ns if the set-up did change so"
        )

    def losses(self) -> str | None:
        """For the end of a recording: how many epochs gave no time, and the commonest reason."""
        faults = Counter({fault: count for fault, count in self._epochs_by_fault.items() if fault})
        if faults.total() <= 1:  # the first epoch's pulse was announced before the recording began
            return None
        commonest, _ = faults.most_common(1)[0]
        share = f"{faults.total()} of {self._epochs_by_fault.total()} epochs"
        return f"{share} are not tied to the lab's clock, most often because {commonest.value}"

    def _utc_grid_ns(self) -> float | None:
        """How much later than the GPS second a pulse on UTC comes. None on other grids, or if unknown."""
        pulse = next(reversed(self._pulses.announced.values()), None)
        # Another system's UTC would also need the receiver's own idea of that system's time.
        if pulse is None or pulse.utc_system != "G":
            return None
        utc = self._sky.utc.at("G", pulse.time.total_s())
        return None if utc.reason else utc.offset_ns

    def _contradicted_advance(self) -> str | None:
        if self._told_delays is None:
            return None
        advance_ns = self._told_delays.advance_ns
        if abs(advance_ns - self._settings.pulse_advance_ns) <= _SAME_DELAY_NS:
            return None
        return (
            "the receiver is set to advance its pulse by another amount than is given: "
            f"leave the key out, or give counter.pulse_advance_ns = {advance_ns:g}"
        )

    def _notices(self) -> list[Event]:
        old, fault, agreement = self._notice, self._pulses.lasting_fault, self._pulses.check.agreement
        doubt = _CAVEAT_BY_AGREEMENT[agreement] if agreement is Agreement.NOT_LOWERED else None
        self._notice = fault.value if fault else doubt
        if old == self._notice:
            return []
        withdrawn: list[Event] = [NoticeWithdrawn(old)] if old else []
        return [*withdrawn, Notice(self._notice)] if self._notice else withdrawn

    def _is_due(self, epoch: Epoch, now: GpsTime) -> bool:
        if abs(now.since(epoch.time)) > _MAX_WAIT_S or len(self._waiting) > _MAX_WAITING:
            return True
        if not self._has_pulses(epoch):
            # Only the first such epochs wait: the announcements may be about to begin.
            return self._latest is not None and self._latest.fault is Fault.NO_PULSES
        has_reading = whole_second(epoch.time) in self._pulses.offsets_ns
        return has_reading and self._own_clock.solution_for(epoch) is not None

    def _has_pulses(self, epoch: Epoch) -> bool:
        latest = next(reversed(self._pulses.announced), None)
        return latest is not None and abs(latest - epoch.time.total_s()) <= MAX_GAP_S

    def _tied(self, epoch: Epoch) -> TiedEpoch:
        unread = (self._pulses.lasting_fault or Fault.MISSED) if self._has_pulses(epoch) else Fault.NO_PULSES
        offset_ns = self._pulses.offsets_ns.get(whole_second(epoch.time), unread)
        if not isinstance(offset_ns, Fault):
            grid_ns = self._utc_grid_ns()
            self.includes_grid_offset = grid_ns is None and bool(self._pulses.grid_caveat)
            self._lab_offset_ns = offset_ns - self._settings.pulse_offset_ns - (grid_ns or 0.0)
        estimate, fault = self._own_clock.follow(epoch)
        fault = offset_ns if isinstance(offset_ns, Fault) else fault
        shift_ns = self._lab_offset_ns - estimate.offset_ns
        self._latest = _moved(
            epoch, shift_ns, estimate.drift_ns_s, fault if self._knows_constants else Fault.UNKNOWN_CONSTANTS
        )
        self._latest.pulse_sigma_ns = self._pulses.sigma_ns
        self._epochs_by_fault[self._latest.fault] += 1
        return self._latest


def _moved(epoch: Epoch, shift_ns: float, drift_ns_s: float = 0.0, fault: Fault | None = None) -> TiedEpoch:
    """As a receiver would have measured it whose clock is `shift_ns` ahead, and slower by `drift_ns_s`."""
    shift_s = shift_ns * 1e-9
    return TiedEpoch(
        time=epoch.time.plus(shift_s),
        key=epoch.key,
        frequency_hz=epoch.frequency_hz,
        pseudorange_m=epoch.pseudorange_m + LIGHT_M_S * shift_s,
        phase_cyc=epoch.phase_cyc + epoch.frequency_hz * shift_s,
        doppler_hz=epoch.doppler_hz + epoch.frequency_hz * drift_ns_s * 1e-9,
        cn0_dbhz=epoch.cn0_dbhz,
        flags=epoch.flags,
        fault=fault,
    )
