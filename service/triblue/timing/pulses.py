"""Joins each reading of a counter to the sawtooth that the receiver announced for that pulse."""

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum
from typing import TypeVar

from triblue.payloads.pps import Pps
from triblue.timing.other_second import LAGS_S, DatedInterval
from triblue.timing.sawtooth import Agreement, SawtoothCheck
from triblue_drivers.counter.reading import MAX_GAP_S, CounterFault, CounterReading, whole_second
from triblue_drivers.events import TimePulse
from triblue_drivers.gnsstime import MILLISECOND_NS, GpsTime, whole_milliseconds_ns

Value = TypeVar("Value")

MAX_JUMP_NS = 100.0  # a reading further from the ones before may be a false trigger
# Readings in such steps have had digits cut off, which biases them. So many in a row are no chance.
_COARSE_STEP_PS, _COARSE_READINGS = 10_000, 10
# So many equal readings, over so much sawtooth, are no measurements, unless they are as round as this.
_STUCK_READINGS, _STUCK_SAWTOOTH_NS, _ROUND_PS = 3, 1.0, 500
# A uniform error over the 8 ns tick of generation 9 and later. The scatter misses it while it moves slowly.
_LEAST_UNCORRECTED_SIGMA_NS = 8 / math.sqrt(12)


class Fault(Enum):
    """Why a pulse or an epoch tells nothing of the lab's clock."""

    MISSED = "the counter has no reading for this second"
    AMBIGUOUS = "the counter's readings came late or twice, so their seconds are not known"
    SILENT = "the counter is silent: check its connection, and that both pulses reach it"
    UNREADABLE = "the counter sends no time intervals: check its mode and baud rate"
    SWAPPED = "the counter's inputs are swapped: the lab's pulse must start it, and the receiver's stop it"
    OTHER_SECOND = (
        "the counter's readings are of another second: its lines come late, or the log's clock was wrong"
    )
    SWAPPED_OR_OTHER_SECOND = "the counter's readings are of another second, or else its inputs are swapped"
    SUSPECTED_LAG = "the counter's reading fits another second's sawtooth better than its own"
    OTHER_PULSE = "the counter sees only one pulse, and it lacks the receiver's sawtooth: check both cables"
    JUMPED = "the counter's reading has jumped, and the next must confirm it"
    STUCK = "the counter repeats one reading: check its pulses, and that its query starts a new measurement"
    NOISY = "the counter's reading is far noisier than usual"
    UNANNOUNCED = "the receiver's message with the sawtooth of this pulse was lost"
    NO_SAWTOOTH = "the receiver gave no valid sawtooth for this pulse"
    NOT_LOCKED = "the receiver's pulse is not locked to the satellites' time"
    NO_PULSES = "the receiver sends no UBX-TIM-TP, which the counter needs: --configure switches it on"
    NO_ESTIMATE = "the receiver gives no clock estimate: the counter needs a fix, and UBX-NAV-CLOCK"
    WRONG_ESTIMATE = "the receiver's own clock estimate disagrees with its pseudoranges"
    UNKNOWN_CONSTANTS = (
        "the counter's constants are not in this recording: give the daemon's --config, "
        "or --counter-delay and --pulse-advance"
    )


_BY_COUNTER_FAULT: dict[CounterFault | None, Fault] = {
    None: Fault.MISSED,
    "missed": Fault.MISSED,
    "ambiguous": Fault.AMBIGUOUS,
    "silent": Fault.SILENT,
    "unreadable": Fault.UNREADABLE,
}
_BY_AGREEMENT = {
    Agreement.SWAPPED: Fault.SWAPPED,
    Agreement.OTHER_SECOND: Fault.OTHER_SECOND,
    Agreement.SWAPPED_OR_OTHER_SECOND: Fault.SWAPPED_OR_OTHER_SECOND,
}
# These last until someone acts, so the operator is told. The others concern one second.
_LASTING_OF_COUNTER = Fault.SILENT, Fault.UNREADABLE, Fault.STUCK, Fault.OTHER_PULSE, *_BY_AGREEMENT.values()


@dataclass
class _EqualReadings:
    interval_ps: int
    first_sawtooth_ns: float
    count: int = 0
    sawtooth_has_moved: bool = False


class Pulses:
    """Joins each reading to its sawtooth, and judges it. Its public attributes are for reading."""

    def __init__(self) -> None:
        self.check = SawtoothCheck()
        self.one_channel = False
        self.tells_sawtooth = False  # only timing models do. The others send 0, and most mark it as invalid
        self.lasting_fault: Fault | None = None
        # By second, the latest last.
        self.announced: dict[int, TimePulse] = {}
        self.offsets_ns: dict[int, float | Fault] = {}  # of the lab's pulse before the receiver's ideal one
        self._recent_ns: deque[float] = deque(maxlen=2)
        self._coarse_readings = 0  # in a row
        self._equal: _EqualReadings | None = None
        self._origin_ns = 0.0  # the whole milliseconds in the arbitrary phase of a counter with one channel

    def announce(self, pulse: TimePulse) -> None:
        self.tells_sawtooth |= bool(pulse.sawtooth_ns)
        _remember(self.announced, whole_second(pulse.time), pulse)

    def read(self, time: GpsTime, reading: CounterReading) -> Pps:
        second = whole_second(time)
        pulse = self.announced.get(second)
        sawtooth_ns = pulse.sawtooth_ns if pulse else None
        interval_ns = None if reading.interval_ps is None else reading.interval_ps / 1000
        if reading.interval_ps is not None:
            self._coarse_readings = 0 if reading.interval_ps % _COARSE_STEP_PS else self._coarse_readings + 1
        if interval_ns is None:
            result: float | Fault = _BY_COUNTER_FAULT[reading.fault]
        elif pulse is None:
            result = Fault.UNANNOUNCED
        elif not pulse.locked:
            result = Fault.NOT_LOCKED
        elif sawtooth_ns is None and self.tells_sawtooth:
            result = Fault.NO_SAWTOOTH
        elif self._is_stuck(reading.interval_ps or 0, sawtooth_ns or 0.0):
            result = Fault.STUCK
        else:
            self.one_channel = reading.one_channel
            self.check.add(DatedInterval(second, interval_ns, self._sawtooth_by_lag_ns(second)))
            result = self._fault_of_check() or round(interval_ns + (sawtooth_ns or 0.0), 3)
        if result not in (Fault.MISSED, Fault.AMBIGUOUS, Fault.UNANNOUNCED):
            is_lasting = isinstance(result, Fault) and result in _LASTING_OF_COUNTER
            self.lasting_fault = Fault(result) if is_lasting else None
        _remember(self.offsets_ns, second, result if isinstance(result, Fault) else self._offset_ns(result))
        corrected_ns, reason = (None, result.value) if isinstance(result, Fault) else (result, None)
        if sawtooth_ns is None and reason is None:
            corrected_ns, reason = None, Fault.NO_SAWTOOTH.value
        return Pps(time.iso_utc(), time.week, time.tow_s, interval_ns, sawtooth_ns, corrected_ns, reason)

    @property
    def sigma_ns(self) -> float:
        """What the pulse adds to the uncertainty of an epoch's time."""
        return max(self.check.noise_ns, 0.0 if self.tells_sawtooth else _LEAST_UNCORRECTED_SIGMA_NS)

    @property
    def grid_caveat(self) -> str | None:
        """The receiver estimates its clock against GPS time, so only a pulse on that grid matches."""
        pulse = next(reversed(self.announced.values()), None)
        if pulse is None or (pulse.time_base, pulse.system_time) == ("gnss", "GPS"):
            return None
        if pulse.time_base == "utc":
            follows = "UTC, so the times include the broadcast UTC offset"
        else:
            follows = f"{pulse.system_time} time, so the times include its offset from GPS time"
        return f"the receiver's pulse follows {follows}: set its time grid to GPS"

    @property
    def resolution_caveat(self) -> str | None:
        if self._coarse_readings < _COARSE_READINGS:
            return None
        return "the counter's readings come in steps of 10 ns or more: set it to more decimal places"

    def _is_stuck(self, interval_ps: int, sawtooth_ns: float) -> bool:
        if self._equal is None or self._equal.interval_ps != interval_ps:
            self._equal = _EqualReadings(interval_ps, sawtooth_ns)
        equal = self._equal
        equal.count += 1
        equal.sawtooth_has_moved |= abs(sawtooth_ns - equal.first_sawtooth_ns) > _STUCK_SAWTOOTH_NS
        return equal.count >= _STUCK_READINGS and equal.sawtooth_has_moved and interval_ps % _ROUND_PS != 0

    def _sawtooth_by_lag_ns(self, second: int) -> dict[int, float]:
        if not self.tells_sawtooth:
            return dict.fromkeys((0, *LAGS_S), 0.0)
        pulses = {lag_s: self.announced.get(second - lag_s) for lag_s in (0, *LAGS_S)}
        return {
            lag_s: math.nan if pulse is None or pulse.sawtooth_ns is None else pulse.sawtooth_ns
            for lag_s, pulse in pulses.items()
        }

    def _fault_of_check(self) -> Fault | None:
        if self.check.agreement in _BY_AGREEMENT:
            return _BY_AGREEMENT[self.check.agreement]
        if self.check.suspects_lag:
            return Fault.SUSPECTED_LAG
        return (
            Fault.OTHER_PULSE if self.one_channel and self.check.agreement is Agreement.NOT_LOWERED else None
        )

    def _offset_ns(self, corrected_ns: float) -> float | Fault:
        # It may go on from the last reading, from the one before a stray, or along the line through both.
        earlier_ns = list(self._recent_ns) or [corrected_ns]
        expected_ns = [*earlier_ns, 2 * earlier_ns[-1] - earlier_ns[0]]
        self._recent_ns.append(corrected_ns)
        if min(abs(corrected_ns - each_ns) for each_ns in expected_ns) > MAX_JUMP_NS:
            return Fault.JUMPED
        if self.check.is_noisy:
            return Fault.NOISY
        if not self.one_channel:
            self._origin_ns = 0.0
        elif abs(corrected_ns - self._origin_ns) > MILLISECOND_NS:
            self._origin_ns = whole_milliseconds_ns(corrected_ns)
        return corrected_ns - self._origin_ns


def _remember(by_second: dict[int, Value], second: int, value: Value) -> None:
    """Keeps the latest entries, in the order of their coming."""
    by_second.pop(second, None)
    by_second[second] = value
    if len(by_second) > 2 * MAX_GAP_S:
        del by_second[next(iter(by_second))]
