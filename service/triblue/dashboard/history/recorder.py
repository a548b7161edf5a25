"""Turns messages into records that wait, in bounded memory, for the next write. No I/O."""

from typing import Any, NamedTuple

import msgspec

from triblue.dashboard.history.clock_course import ClockCourses
from triblue.dashboard.history.records import (
    ALARM_MARGIN_S,
    ALARMS,
    AROUND_ALARM,
    CLOCK_TOPICS,
    CLOCKS,
    COLUMNS,
    COURSE,
    KEEP_S,
    SPIKES,
    STEPS_S,
    HistoryRecord,
    encode_frame,
    frame_rows,
)
from triblue.dashboard.history.steady_clock import steady_s
from triblue.dashboard.times import data_time_s, unix_s
from triblue.mqtt.schema import TopicAddress
from triblue.payloads.events import Alarm, EventRecord
from triblue.payloads.measurements import SkyMap
from triblue.payloads.tracks import Track

MAX_WAITING_BYTES = 8 * 1024 * 1024
_MAX_WAITING_FRAME_BYTES = 6 * 1024 * 1024
_RECORD_OVERHEAD_BYTES = 400
_MAX_SERIES = 20_000
_MAX_EVENT_BYTES = 4096
_TRACK_TIER = len(STEPS_S) - 1  # tracks are few, and never thinned
_SKY_MAP_TIER = STEPS_S.index(600)  # a map is large and changes slowly, so it is written this seldom


class Batch(NamedTuple):
    records: list[HistoryRecord]
    alarms: list[tuple[str, float]]  # source and time of each alarm that was raised

    @property
    def is_urgent(self) -> bool:
        """Whether it holds a transition or a track, which nothing will send again."""
        return any(_is_lasting(record) for record in self.records)


def _is_lasting(record: HistoryRecord) -> bool:
    return record.keep in (ALARMS, _TRACK_TIER)


class Recorder:
    def __init__(self) -> None:
        self.dropped = 0
        self._batch, self.waiting_bytes = Batch([], []), 0
        self._last_second: dict[str, int] = {}  # by series
        self._last_alarm_s: dict[str, float] = {}  # by source
        self._courses = ClockCourses()

    def take(self) -> Batch:
        batch, self._batch, self.waiting_bytes = self._batch, Batch([], []), 0
        if len(self._last_second) + len(self._last_alarm_s) > _MAX_SERIES:
            self._last_second.clear()
            self._last_alarm_s.clear()
            self._courses.latest.clear()
        return batch

    def add(self, address: TopicAddress, message: Any, time_s: float, arrived_s: float | None = None) -> None:
        arrived_s = steady_s() if arrived_s is None else arrived_s
        if isinstance(message, Alarm):
            # A dashboard that starts late learns of a standing alarm only from its retained state.
            if message.state != "active":
                return
            message, time_s = _transition(message), unix_s(message.since)
        if isinstance(message, EventRecord):
            self._add_event(address.source, message, time_s, arrived_s)
        elif isinstance(message, SkyMap):
            self._add_sky_map(f"{address.source}/{address.topic}", message, time_s, arrived_s)
        elif (rows := frame_rows(message)) is not None:
            topic = f"cggtts/{message.system[:1]}" if isinstance(message, Track) else address.topic
            series = f"{address.source}/{topic}"
            tier = _TRACK_TIER if address.type.period_s is None else self._tier(series, round(time_s))
            if tier is None:
                return
            if course := self._courses.follow(series, message, time_s):
                rows[COURSE] = course
            frame = encode_frame(rows, COLUMNS[topic.partition("/")[0]])
            after_alarm_s = time_s - self._last_alarm_s.get(address.source, float("inf"))
            keep = tier
            if 0 <= after_alarm_s <= ALARM_MARGIN_S and tier < _TRACK_TIER:
                keep = AROUND_ALARM
            elif topic.partition("/")[0] in CLOCK_TOPICS and KEEP_S[tier] < KEEP_S[CLOCKS]:
                keep = CLOCKS
            self._append(HistoryRecord(series, tier, time_s, "", keep, arrived_s, frame))

    def _tier(self, series: str, second: int) -> int | None:
        before = self._last_second.get(series)
        self._last_second[series] = second
        tiers = range(len(STEPS_S) - 1, -1, -1)
        return next(
            (t for t in tiers if before is None or before // STEPS_S[t] != second // STEPS_S[t]), None
        )

    def _add_sky_map(self, series: str, sky_map: SkyMap, time_s: float, arrived_s: float) -> None:
        """Only the latest is kept: each has the time 0, and so replaces the one before."""
        if (self._tier(series, round(time_s)) or 0) >= _SKY_MAP_TIER:
            self._append(HistoryRecord(series, 0, 0.0, "", SPIKES, arrived_s, msgspec.json.encode(sky_map)))

    def _add_event(self, source: str, event: EventRecord, time_s: float, arrived_s: float) -> None:
        if event.kind == "slip":
            return
        data = msgspec.json.encode(event)
        if len(data) > _MAX_EVENT_BYTES:
            self.dropped += 1
            return
        at_s = data_time_s(event)
        keep = ALARMS if event.kind == "alarm" else SPIKES
        self._append(HistoryRecord(f"{source}/event", 0, time_s, event.id, keep, arrived_s, data))
        if event.kind == "alarm" and event.state in ("active", None):  # None: a new direction
            self._last_alarm_s[source] = at_s
            self._batch.alarms.append((source, at_s))

    def _append(self, record: HistoryRecord) -> None:
        # Measurements give way first, so that a flood of them costs no transition or track.
        if self.waiting_bytes > (
            MAX_WAITING_BYTES - len(record.data) if _is_lasting(record) else _MAX_WAITING_FRAME_BYTES
        ):
            self.dropped += 1
            return
        self._batch.records.append(record)
        self.waiting_bytes += len(record.data) + _RECORD_OVERHEAD_BYTES


def _transition(alarm: Alarm) -> EventRecord:
    return EventRecord(
        time=alarm.since,
        id=alarm.id,
        kind="alarm",
        alarm=alarm.kind,
        state=alarm.state,
        state_code=alarm.state_code,
        message=alarm.message,
        raised_at=alarm.raised_at,
        sat=alarm.sat,
        signal=alarm.signal,
        spike_time=alarm.spike_time,
    )
