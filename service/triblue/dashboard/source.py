"""The latest messages of one receiver or link, and whether they are still fresh.

Two clocks meet here. Freshness goes by arrival, on the caller's monotonic clock, since a replay carries its
own old time. Whether a measurement still belongs with the others goes by the data's time.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec

from triblue.dashboard.headline import Headline
from triblue.mqtt.schema import TopicType

MIN_STALE_S = 10.0
MISSED_MESSAGES = 3
_SAME_BURST_S = 0.5
_TRACK_SPACING_S = 960.0


class Latest(NamedTuple):
    type: TopicType
    payload: bytes  # checked JSON; far smaller than its decoded form
    time_s: float  # the data's own
    step_s: float  # since the message before it

    def decoded(self) -> Any:
        return msgspec.json.decode(self.payload, type=self.type.payload)


@dataclass(slots=True)
class Source:
    id: str
    heard_s: float  # arrival of any message
    latest: dict[str, Latest] = field(default_factory=dict)
    interval_s: float = 0.0  # as the status tells
    data_time_s: float | None = None
    only_tracks: bool = False  # as from a receiver that uploads CGGTTS
    track_clocks: dict[str, Headline] = field(default_factory=dict)  # the newest, by system
    playback_id: int = 0  # as the latest status tells: not 0 for a played file
    is_playing: bool = False  # what arrives is from that file
    _data_arrived_s: float | None = None
    _gaps_s: tuple[float, ...] = ()  # the last two, by arrival or by the data's time

    @property
    def station(self) -> str:
        return self.id.partition("/")[0]

    @property
    def name(self) -> str:
        return self.id.rpartition("/")[2]

    @property
    def is_link(self) -> bool:
        return self.id.count("/") == 2

    def note_measurement(self, time_s: float, now_s: float) -> None:
        if self._data_arrived_s is not None and self.data_time_s is not None:
            gap_s = max(now_s - self._data_arrived_s, time_s - self.data_time_s)
            if gap_s > _SAME_BURST_S:
                self._gaps_s = (*self._gaps_s[-1:], gap_s)
        self._data_arrived_s, self.data_time_s, self.only_tracks = now_s, time_s, False

    def note_track(self, time_s: float, now_s: float) -> None:
        if self.only_tracks or self.data_time_s is None:
            self.note_measurement(max(time_s, self.data_time_s or time_s), now_s)  # in any order
            self.only_tracks = True

    def note_track_clock(self, clock: Headline) -> None:
        """Uploads come in any order, so the last to arrive may not be the newest."""
        if clock.time_s >= self.track_clocks.get(clock.system, clock).time_s:
            self.track_clocks[clock.system] = clock

    def current_track_clocks(self) -> dict[str, Headline]:
        """Of a receiver that gives only tracks, less the systems that the others left behind."""
        if not (self.only_tracks and self.track_clocks):
            return {}
        oldest_s = (
            max(track_clock.time_s for track_clock in self.track_clocks.values())
            - MISSED_MESSAGES * _TRACK_SPACING_S
        )
        return {system: clock for system, clock in self.track_clocks.items() if clock.time_s >= oldest_s}

    def forget_measurements(self) -> int:
        """When a played file takes the name, or gives it back. Returns the bytes that this frees."""
        topics = [topic for topic, latest in self.latest.items() if latest.type.period_s is not None]
        self.data_time_s, self._data_arrived_s, self._gaps_s, self.only_tracks = None, None, (), False
        self.track_clocks.clear()
        return sum(len(self.latest.pop(topic).payload) for topic in topics)

    def age_s(self, now_s: float) -> float | None:
        return None if self._data_arrived_s is None else now_s - self._data_arrived_s

    def is_stale(self, now_s: float) -> bool:
        # One long gap is an outage; two in a row are the pace of a thin link.
        pace_s = max(self.interval_s, min(self._gaps_s, default=0.0), _TRACK_SPACING_S * self.only_tracks)
        age_s = self.age_s(now_s)
        return age_s is None or age_s > max(MIN_STALE_S, MISSED_MESSAGES * pace_s)

    def current(self, *heads: str) -> dict[str, Latest]:
        """The topics whose first level is among `heads`, less measurements that the others left behind."""
        return {
            topic: latest
            for topic, latest in sorted(self.latest.items())
            if topic.partition("/")[0] in heads and not self._left_behind(latest)
        }

    def decoded(self, head: str) -> list[Any]:
        return [latest.decoded() for latest in self.current(head).values()]

    def _left_behind(self, latest: Latest) -> bool:
        if latest.type.period_s is None or self.data_time_s is None:
            return False
        pace_s = max(latest.type.period_s, self.interval_s, latest.step_s)
        return abs(self.data_time_s - latest.time_s) > MISSED_MESSAGES * pace_s
