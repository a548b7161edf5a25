"""Tells the person at the terminal what flows and what is missing, without repeating itself."""

import logging

from triblue.payloads.events import EventRecord
from triblue.payloads.status import Status

log = logging.getLogger(__name__)


class Narrator:
    def __init__(self, name: str) -> None:
        self._name = name
        self._streaming = False
        self._giving = ""

    def hear(self, status: Status) -> None:
        was_streaming, self._streaming = self._streaming, status.state == "streaming"
        if not self._streaming:
            return
        if not was_streaming:
            counts = f"{status.signals} signals of {status.satellites} satellites"
            log.info("%s: streaming %s (%s)", self._name, counts, status.model or status.protocol)
        giving = f"multipath, but {status.reason}" if status.reason else "multipath and time"
        if giving != self._giving:
            self._giving = giving
            log.info("%s: giving %s", self._name, giving)

    def alarm(self, event: EventRecord) -> None:
        if event.state != "unknown":
            level = logging.WARNING if event.state == "active" else logging.INFO
            detail = f": {event.message}" if event.message else ""
            log.log(level, "%s: alarm %s is %s%s", self._name, event.alarm, event.state, detail)
