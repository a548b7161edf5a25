"""Joins one receiver's navigation pages into ephemerides, and emits each once.

Pages are joined only if they are of one issue and arrived close together. What needs a date waits for the
stream's first time; the host's clock is never asked. Satellites are RINEX names, and the layout of each kind
of page heads its system's module.
"""

import struct
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from triblue_drivers.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar, UtcOffset
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.navbits import beidou, galileo, glonass, lnav
from triblue_drivers.navbits.plausible import is_plausible
from triblue_drivers.stream.calendar import UtcParameters
from triblue_drivers.stream.protocol import StreamContext
from triblue_drivers.utc_offsets import beidou_utc_offset, is_news

# Issue numbers come round again, so a page from a satellite's previous pass must not be used.
_LONGEST_COLLECTION_S = 600
# Pages that say nothing new are decoded again only this often, since the time resolves their week and day.
_DECODE_AGAIN_S = 1800
_MAX_UTC_OFFSETS = 64  # more than all satellites send in a day


_Build = Callable[[GpsTime], Ephemeris | None]


@dataclass(slots=True)
class _Collection:
    began: GpsTime | None
    issue: int | None = None
    pages: dict[int, int] = field(default_factory=dict)
    contents: dict[int, int] = field(default_factory=dict)  # of each page, without its time of sending


class NavigationCollector:
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._collections: dict[tuple[str, str], _Collection] = {}
        self._undated: dict[tuple[str, str], _Build] = {}
        self._emitted: dict[tuple[str, str], Ephemeris | Klobuchar] = {}
        # What the pages of the emitted ephemeris held, and when they were decoded.
        self._decoded: dict[tuple[str, str], tuple[object, GpsTime]] = {}
        self._undated_utc: deque[Callable[[GpsTime], UtcOffset | None]] = deque(maxlen=_MAX_UTC_OFFSETS)
        self._emitted_utc: deque[UtcOffset] = deque(maxlen=_MAX_UTC_OFFSETS)

    def set_time(self, time: GpsTime) -> None:
        """Sets the stream's time, and emits what was waiting for one."""
        self._context.time = time
        while self._undated_utc:
            self.publish_utc(self._undated_utc.popleft())
        while self._undated:
            try:
                if ephemeris := self._undated.pop(next(iter(self._undated)))(time):
                    self.publish(ephemeris)
            except (ValueError, OverflowError, struct.error):
                self._context.counters["bad_frames"] += 1

    def publish(self, data: Ephemeris | Klobuchar) -> None:
        """Emits `data` unless it repeats the last of its kind. Raises ValueError if it is impossible."""
        if not is_plausible(data):
            raise ValueError("impossible navigation data")
        if not isinstance(data, Klobuchar):
            data = self._context.weeks.ephemeris(data)
        if isinstance(data, GlonassEphemeris):
            self._context.glonass_channel_by_slot[int(data.sat[1:])] = data.channel
        kind = getattr(data, "sat", ""), getattr(data, "message", "")
        if self._emitted.get(kind) != data:
            self._emitted[kind] = data
            self._decoded.pop(kind, None)
            self._context.emit(data)

    def publish_dated(self, sat: str, message: str, build: _Build) -> None:
        """Publishes what `build` makes of the stream's time, as soon as there is one."""
        self._undated[sat, message] = build
        self.release()

    def release(self) -> None:
        """Emits what was waiting for the stream's time, if it has one."""
        if self._context.time:
            self.set_time(self._context.time)

    def publish_utc(
        self, build: Callable[[GpsTime], UtcOffset | None], received: GpsTime | None = None
    ) -> None:
        """Emits what `build` makes of the time of reception, unless it is a repeat.

        That time is the stream's if none is given. Implausible numbers pass, for their user to name.
        """
        if not (received := received or self._context.time):
            self._undated_utc.append(build)
        elif (offset := build(received)) and is_news(offset, reversed(self._emitted_utc)):
            self._emitted_utc.append(offset)
            self._context.emit(offset)

    def leap_seconds(self, parameters: UtcParameters) -> None:
        if self._context.time:
            self._context.leap_reports.parameters(parameters, self._context.time)

    def lnav(self, sat: str, subframe: int) -> None:
        if (number := lnav.number(subframe)) in lnav.SUBFRAMES:
            kind, content = (sat, "LNAV"), subframe & lnav.CONTENT_BITS
            if not self._is_news(kind, number, content):
                return
            if pages := self._collect(kind, number, subframe, content, lnav.issue(subframe), of=3):
                self._publish_collected(kind, partial(lnav.ephemeris, sat, pages))
        elif sat[0] == "G" and (model := lnav.klobuchar(subframe)):
            self.publish_utc(partial(lnav.offset_to_utc, subframe))
            self.publish(model)
            self.leap_seconds(lnav.utc_parameters(subframe))

    def galileo(self, sat: str, message: galileo.Message, page: int) -> None:
        number, needed = galileo.number(message, page), galileo.CONTENT_BITS[message]
        if number == galileo.UTC_WORD[message] and galileo.is_intact(message, page):
            self.publish_utc(partial(galileo.offset_to_utc, message, galileo.word_of(message, page)))
        if number not in needed:
            return
        kind, word = (sat, message), galileo.word_of(message, page)
        if self._is_news(kind, number, content := word & needed[number]) and galileo.is_intact(message, page):
            issue = galileo.issue(message, number, word)
            if pages := self._collect(kind, number, word, content, issue, of=len(needed)):
                self._publish_collected(kind, partial(galileo.ephemeris, sat, message, pages))

    def beidou(self, sat: str, subframe: int) -> None:
        if terms := beidou.utc_terms(sat, subframe):
            self.publish_utc(partial(beidou_utc_offset, *terms))
        if not (part := beidou.part(sat, subframe)):
            return
        if pages := self._collect(
            (sat, "D"), part.number, part.bits, part.bits, part.frame_start_s, of=part.of
        ):
            del self._collections[sat, "D"]
            self.publish(beidou.ephemeris(sat, pages, part.frame_start_s))

    def glonass(self, sat: str, channel: int, string: int, frame: int) -> None:
        """`frame` is any number that is the same for the strings of one 30 s frame and for no other."""
        number = glonass.number(string)
        if number not in glonass.STRINGS or not glonass.is_intact(string):
            return
        if number == 1:  # in case a receiver numbers its frames badly
            self._collections.pop((sat, "FDMA"), None)
        if pages := self._collect((sat, "FDMA"), number, string, string, frame, of=len(glonass.STRINGS)):
            del self._collections[sat, "FDMA"]
            self.publish_dated(sat, "FDMA", partial(glonass.ephemeris, sat, channel, pages))

    def publish_if_new(self, sat: str, message: str, content: object, build: _Build) -> None:
        """A satellite repeats its ephemeris every 30 s, and decoding it costs far more than comparing."""
        now, counters = self._context.time, self._context.counters
        last = self._decoded.get((sat, message))
        if now and last and last[0] == content and abs(now.since(last[1])) < _DECODE_AGAIN_S:
            return
        refused = counters["bad_frames"]
        self.publish_dated(sat, message, build)
        if now and counters["bad_frames"] == refused:
            self._decoded[sat, message] = content, now

    def _publish_collected(self, kind: tuple[str, str], build: _Build) -> None:
        self.publish_if_new(*kind, dict(self._collections[kind].contents), build)

    def _current(self, kind: tuple[str, str]) -> _Collection | None:
        now, held = self._context.time, self._collections.get(kind)
        if held and now:
            held.began = held.began or now
            return held if abs(now.since(held.began)) <= _LONGEST_COLLECTION_S else None
        return held

    def _is_news(self, kind: tuple[str, str], number: int, content: int) -> bool:
        """Most pages repeat one that is held, and need not even be checked."""
        held = self._current(kind)
        return held is None or held.contents.get(number) != content

    def _collect(
        self, kind: tuple[str, str], number: int, page: int, content: int, issue: int | None, *, of: int
    ) -> dict[int, int] | None:
        """The pages by number, if they are complete."""
        held = self._current(kind)
        if held is None or (issue is not None and held.issue not in (None, issue)):
            held = self._collections[kind] = _Collection(self._context.time)
        held.issue = held.issue if issue is None else issue
        held.pages[number], held.contents[number] = page, content
        return dict(held.pages) if len(held.pages) == of else None
