"""Tells when a receiver has been silent for too long.

Silence is added up from tick to tick and no tick counts for more than two seconds, so neither a step of the
host's clock nor a stall of the daemon raises or delays the alarm.
"""

from msgspec import Struct, field

from triblue.alarms.board import Finding
from triblue.config.settings import AlarmSettings

_MAX_TICK_S = 2.0  # ticks come each second
_INTERVALS_ALLOWED = 3  # a lost epoch or two are no outage
_ASSUMED_INTERVAL_S = 30.0  # after one epoch: the slowest in common use
# A watched folder: daily uploads are allowed for until the real rhythm is known.
_UNLEARNED_FOLDER_LIMIT_S = 36 * 3600.0
_MIN_PAUSE_S = 120.0  # files that come closer together are one delivery
_PAUSES_NEEDED, _PAUSES_KEPT = 6, 24
_TOLD_IN_HOURS_S = 7200.0


class SilenceState(Struct):
    interval_s: float | None = None
    pauses_s: list[float] = field(default_factory=list)  # between a folder's deliveries


class Silence:
    def __init__(self, limit_s: float, *, folder: bool, stored: SilenceState | None = None) -> None:
        stored = stored or SilenceState()
        self._configured_s = limit_s
        self._learns = folder and limit_s == AlarmSettings().no_data_s
        self._interval_s, self._pauses_s = stored.interval_s, list(stored.pauses_s)
        self._host_s: float | None = None
        self._silent_s = 0.0
        self._heard = False

    def heard(self, now_unix_s: float | None, interval_s: float | None) -> None:
        if self._learns and self._heard and self._silent_s > _MIN_PAUSE_S:
            self._pauses_s = [*self._pauses_s, self._silent_s][-_PAUSES_KEPT:]
        self._interval_s = interval_s or self._interval_s
        self._host_s, self._silent_s, self._heard = now_unix_s, 0.0, True

    def tick(self, now_unix_s: float) -> Finding:
        """Present once the limit is passed. Only data can show that it is absent."""
        if self._host_s is not None:
            self._silent_s += min(max(now_unix_s - self._host_s, 0.0), _MAX_TICK_S)
        self._host_s = now_unix_s
        limit_s = self._limit_s()
        if self._silent_s < limit_s:
            return Finding(None, "waiting for data")
        span = f"{limit_s:.0f} s" if limit_s < _TOLD_IN_HOURS_S else f"{limit_s / 3600:.1f} h"
        return Finding(True, f"no measurements for {span}")

    def snapshot(self) -> SilenceState:
        return SilenceState(self._interval_s, list(self._pauses_s))

    def _limit_s(self) -> float:
        if not self._learns:
            interval_s = self._interval_s or (_ASSUMED_INTERVAL_S if self._heard else 0.0)
            return max(self._configured_s, _INTERVALS_ALLOWED * interval_s)
        if len(self._pauses_s) < _PAUSES_NEEDED:
            return _UNLEARNED_FOLDER_LIMIT_S
        # The longest pause may have been an outage.
        return 2 * sorted(self._pauses_s)[-2]
