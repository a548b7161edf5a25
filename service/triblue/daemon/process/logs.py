"""Keeps the daemon's log small, and free of secrets."""

import logging
import time

from triblue.secrets import redact

_REPEAT_WINDOW_S = 600.0
_MOST_REPEATS = 3
_MOST_PER_MINUTE = 600
_MOST_REMEMBERED = 2000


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
            note = f" ({count - _MOST_REPEATS} repeats left out)" if count > _MOST_REPEATS else ""
            since_s, count = now_s, 0
        self._seen[text] = since_s, count + 1
        if len(self._seen) > _MOST_REMEMBERED:
            del self._seen[next(iter(self._seen))]
        if count >= _MOST_REPEATS:
            return False
        if (minute := int(now_s // 60)) != self._minute:
            note += f" ({self._left_out} other lines left out)" if self._left_out else ""
            self._minute, self._lines, self._left_out = minute, 0, 0
        self._lines += 1
        if self._lines > _MOST_PER_MINUTE:
            self._left_out += 1
            return False
        # Text from a receiver or the broker must not forge a line, nor drive the terminal.
        record.msg = "".join(each if each.isprintable() else " " for each in text) + note
        record.args = None
        if record.exc_info:
            record.exc_text = redact(logging.Formatter().formatException(record.exc_info))
        return True


def limit_logs() -> None:
    for handler in logging.getLogger().handlers:
        if not any(isinstance(each, LogLimiter) for each in handler.filters):
            handler.addFilter(LogLimiter())
