"""The daemon's log: what it says of a receiver, and how it is kept small and free of secrets."""

import logging
import re
import time

from triblue.config.secrets import redact
from triblue.payloads.events import EventRecord
from triblue.payloads.status import Status

_REPEAT_WINDOW_S = 600.0
_MAX_REPEATS = 3
_MAX_PER_MINUTE = 600
_MAX_REMEMBERED = 2000

log = logging.getLogger(__name__)


class LogLimiter(logging.Filter):
    """Lets the same line through three times in ten minutes, and 600 lines a minute in all."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[str, tuple[float, int]] = {}
        self._minute = self._lines = self._left_out = 0

    def filter(self, record: logging.LogRecord) -> bool:
        now_s, text = time.monotonic(), redact(record.getMessage())
        since_s, count = self._seen.pop(text, (now_s, 0))
        note = ""
        if now_s - since_s > _REPEAT_WINDOW_S:
            note = f" ({count - _MAX_REPEATS} repeats left out)" if count > _MAX_REPEATS else ""
            since_s, count = now_s, 0
        self._seen[text] = since_s, count + 1
        if len(self._seen) > _MAX_REMEMBERED:
            del self._seen[next(iter(self._seen))]
        if count >= _MAX_REPEATS:
            return False
        if (minute := int(now_s // 60)) != self._minute:
            note += f" ({self._left_out} other lines left out)" if self._left_out else ""
            self._minute, self._lines, self._left_out = minute, 0, 0
        self._lines += 1
        if self._lines > _MAX_PER_MINUTE:
            self._left_out += 1
            return False
        # Text from a receiver or the broker must not forge a line, nor drive the terminal.
        record.msg = "".join(character if character.isprintable() else " " for character in text) + note
        record.args = None
        if record.exc_info:
            record.exc_text = redact(logging.Formatter().formatException(record.exc_info))
        return True


def limit_logs() -> None:
    for handler in logging.getLogger().handlers:
        if not any(isinstance(log_filter, LogLimiter) for log_filter in handler.filters):
            handler.addFilter(LogLimiter())


class ReceiverLog:
    """Tells the person at the terminal what flows and what is missing, without repeating itself."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._streaming = False
        self._giving = ""
        self._counter_fault: str | None = None

    def status(self, status: Status) -> None:
        was_streaming, self._streaming = self._streaming, status.state == "streaming" and status.signals > 0
        if not self._streaming:
            return
        if not was_streaming:
            counts = f"{status.signals} signals of {status.satellites} satellites"
            log.info("%s: streaming %s (%s)", self._name, counts, status.model or status.protocol)
        giving = f"multipath, but {status.reason}" if status.reason else "multipath and time"
        if giving != self._giving:
            self._giving = giving
            log.info("%s: giving %s", self._name, giving)
        self._counter(status)

    def _counter(self, status: Status) -> None:
        fault = status.caveats if status.counter and status.caveat_clock else None
        # The same fault with other figures is no news.
        kind = fault and re.sub(r"[0-9]+", "", fault)
        if kind != self._counter_fault:
            self._counter_fault = kind
            if fault:
                log.warning("%s: %s", self._name, fault)
            else:
                log.info("%s: the counter ties the receiver to the lab's clock", self._name)

    def alarm(self, event: EventRecord) -> None:
        if event.state is None:
            log.info("%s: alarm %s comes %s", self._name, event.alarm, event.message)
        elif event.state != "unknown":
            level = logging.WARNING if event.state == "active" else logging.INFO
            detail = f": {event.message}" if event.message else ""
            log.log(level, "%s: alarm %s is %s%s", self._name, event.alarm, event.state, detail)
