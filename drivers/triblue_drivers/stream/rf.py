"""Joins what a receiver's several messages say of its antenna and of interference into one RfReport."""

from collections.abc import Iterable

from triblue_drivers.events import RfReport
from triblue_drivers.stream.protocol import StreamContext

_REPEAT_S = 10.0  # gains change all the time, and are handed on this often
_LASTS_S = 300.0  # a message that has been switched off stops counting


class RfReporter:
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._by_message: dict[str, tuple[float, RfReport]] = {}
        self._emitted: tuple[object, ...] | None = None
        self._emitted_s = 0.0

    def add(self, message: str, told: RfReport) -> None:
        """`message` names the receiver's message that told it."""
        time_s = self._context.last_epoch.total_s() if self._context.last_epoch else 0.0
        before = self._by_message.get(message)
        self._by_message[message] = time_s, told
        is_due = abs(time_s - self._emitted_s) >= _REPEAT_S
        if before and _flags(before[1]) == _flags(told) and not is_due:
            return
        # What came before the first epoch has no time, and counts from that epoch.
        self._by_message = {
            name: (told_s or time_s, report)
            for name, (told_s, report) in self._by_message.items()
            if not told_s or abs(time_s - told_s) <= _LASTS_S
        }
        reports = [report for _, report in self._by_message.values()]
        joined = RfReport(
            jamming=_any(report.jamming for report in reports),
            spoofing=_any(report.spoofing for report in reports),
            antenna=next((report.antenna for report in reports if report.antenna), None),
            paths=max((report.paths for report in reports), key=len),
        )
        if is_due or _flags(joined) != self._emitted:
            self._emitted, self._emitted_s = _flags(joined), time_s
            self._context.emit(joined)


def _flags(report: RfReport) -> tuple[object, ...]:
    return report.jamming, report.spoofing, report.antenna, len(report.paths)


def _any(flags: Iterable[bool | None]) -> bool | None:
    """None if none is told."""
    return max((flag for flag in flags if flag is not None), default=None)
