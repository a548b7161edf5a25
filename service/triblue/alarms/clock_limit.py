"""A lab's own limits on a clock's offset and frequency, for a receiver or a link."""

import math
from typing import Literal, NamedTuple

from triblue.alarms.board import Finding
from triblue_drivers.gnsstime import has_elapsed
from triblue_drivers.signals import SYSTEM_NAMES

Quantity = Literal["offset", "frequency"]

_DELAY_S = 60.0  # one bad epoch raises nothing
_MIN_WINDOW_S = 600.0  # the frequency over a shorter time is too noisy for a good clock's limit
_SIGMAS = 2.0
_EPOCH_LASTS_S, _TRACK_LASTS_S = 300.0, 2700.0  # how long a value speaks for the clock if no other comes


class _Judged(NamedTuple):
    until_s: float
    beyond_since_s: float | None
    fault: str | None  # once it has lasted


class ClockLimit:
    """`subject` is a phrase with a place for the system's name. `raised` is the alarm's state at a start."""

    def __init__(
        self, max_offset_ns: float | None, max_frequency_offset: float | None, subject: str, *, raised: bool
    ) -> None:
        given: dict[Quantity, float | None] = {"offset": max_offset_ns, "frequency": max_frequency_offset}
        self._limits = {quantity: limit for quantity, limit in given.items() if limit is not None}
        self._subject = subject
        self._judged: dict[tuple[Quantity, str], _Judged] = {}
        # Only a value within its limit ends a fault, and a missing one does not.
        self._at_fault = set(self._limits) if raised else set()

    @property
    def is_set(self) -> bool:
        return bool(self._limits)

    def add_offset(self, time_s: float, system: str, offset_ns: float | None, *, track: bool = False) -> None:
        limit_ns = self._limits.get("offset")
        if limit_ns is None or offset_ns is None or math.isnan(offset_ns):
            return
        fault = None
        if abs(offset_ns) > limit_ns:
            fault = f"{self._named(system)} is {offset_ns:+.1f} ns, beyond the limit of {limit_ns:g} ns"
        self._add(time_s, ("offset", system), fault, track=track)

    def add_frequency(
        self,
        time_s: float,
        system: str,
        frequency_offset: float | None,
        window_s: float | None,
        sigma: float | None = None,
    ) -> None:
        """Where its `sigma` is known, the frequency must be beyond the limit by more than its noise."""
        limit = self._limits.get("frequency")
        if limit is None or frequency_offset is None or not (window_s or 0.0) >= _MIN_WINDOW_S:
            return
        fault = None
        margin = _SIGMAS * sigma if sigma and math.isfinite(sigma) else 0.0
        if abs(frequency_offset) > limit + margin:
            fault = (
                f"the frequency of {self._named(system)} is {frequency_offset:+.1e} "
                f"over {window_s:.0f} s, beyond the limit of {limit:g}"
            )
        self._add(time_s, ("frequency", system), fault, track=False)

    def finding(self, time_s: float) -> Finding:
        self._judged = {
            key: judged
            for key, judged in self._judged.items()
            if 0 <= judged.until_s - time_s <= _TRACK_LASTS_S
        }
        faults = {key: judged.fault for key, judged in sorted(self._judged.items()) if judged.fault}
        within = {quantity for (quantity, _), judged in self._judged.items() if judged.beyond_since_s is None}
        waiting = {quantity for (quantity, _), judged in self._judged.items() if judged.beyond_since_s}
        self._at_fault = self._at_fault - (within - waiting) | {quantity for quantity, _ in faults}
        if faults:
            return Finding(True, "; ".join(faults.values()))
        if self._at_fault or not self._judged:
            return Finding(
                None, f"there is no {' or '.join(sorted(self._at_fault or self._limits))} to judge by"
            )
        return Finding(False, "")

    def _add(self, time_s: float, key: tuple[Quantity, str], fault: str | None, *, track: bool) -> None:
        before, since_s = self._judged.get(key), None
        if fault:
            goes_on = before is not None and time_s <= before.until_s
            since_s = before.beyond_since_s if before and goes_on and before.beyond_since_s else time_s
            if not track and not has_elapsed(time_s - since_s, _DELAY_S):
                fault = None
        self._judged[key] = _Judged(time_s + (_TRACK_LASTS_S if track else _EPOCH_LASTS_S), since_s, fault)

    def _named(self, system: str) -> str:
        return self._subject.format(SYSTEM_NAMES.get(system, system))
