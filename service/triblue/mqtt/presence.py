"""Notices a second daemon that publishes under our station's name, from the station's `online` topic.

Each daemon says `online` when it connects, and listens there too. An `online` that we did not send is
another's. We answer it once, so that the newcomer learns of us. An `offline` while we are connected is that
of the other, or the late will of our own last connection; either way it is untrue, and we say `online` again.
"""

import logging
import math

from triblue.mqtt.session import Received

_MIN_ANSWER_PAUSE_S = 30.0  # or two daemons would answer each other for ever

log = logging.getLogger(__name__)


class Presence:
    def __init__(self, station: str) -> None:
        self.warning: str | None = None  # stands while another daemon is known to use our name
        self._station = station
        self._own_to_come = 0
        self._answered_s = -math.inf

    def connected(self) -> None:
        """The other may have left while we were away. If not, it will answer."""
        self.warning, self._own_to_come, self._answered_s = None, 0, -math.inf

    def said_online(self) -> None:
        self._own_to_come += 1

    def must_answer(self, received: Received, now_s: float) -> bool:
        """Whether this message on the `online` topic calls for an `online` of ours."""
        if received.retained:
            return False  # it may be our own, from before a crash of the broker
        if received.payload != b"online":
            if self.warning:
                log.info("the other daemon with the station name %r has left", self._station)
            self.warning, self._answered_s = None, -math.inf
            return received.payload == b"offline"
        if self._own_to_come:
            self._own_to_come -= 1
            return False
        if not self.warning:
            self.warning = (
                f"another daemon publishes under the same station name {self._station!r}, so their data mix: "
                "give each its own with --station"
            )
            log.warning("%s", self.warning)
        if now_s - self._answered_s < _MIN_ANSWER_PAUSE_S:
            return False
        self._answered_s = now_s
        return True
