"""What a receiver protocol gives the stream decoder, and what the protocols of one stream share."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import msgspec
import numpy as np

from triblue_drivers.arrays import Floats
from triblue_drivers.earth import ecef_of
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import (
    AntennaPosition,
    Event,
    Notice,
    NoticeWithdrawn,
    ReceiverInfo,
    RecordedSetup,
)
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import IDS_PER_SYSTEM
from triblue_drivers.stream.calendar import LeapReports, Weeks

INCOMPLETE = 0
NOT_A_FRAME = -1
DAMAGED = -2
_MAX_NOTICES = 200
# How long a notice lasts: one that explains why there are no epochs, and one of a fault that comes and goes.
UNTIL_AN_EPOCH_S = 0.0
WHILE_IT_RECURS_S = 600.0
# The same for a cause that shows only every few hours, and for something that happened once.
FOR_SOME_HOURS_S = 6 * 3600.0

_FIX_INTERVAL_S = 10


@dataclass
class StreamContext:
    """One stream's shared knowledge, and the list that its decoders put their events on."""

    # The date that the user gave for the data.
    day: date | None = None
    # A time near the data's, for resolving weeks and days: the caller's hint, then the latest in the stream.
    time: GpsTime | None = None
    # The host's Unix time, for a live stream only.
    clock: Callable[[], float] | None = None
    # What the protocol whose frames are being decoded has told.
    info: ReceiverInfo = field(default_factory=ReceiverInfo)
    rinex_setup: RecordedSetup | None = None  # the last that a RINEX file has told
    glonass_channel_by_slot: Floats = field(default_factory=lambda: np.full(IDS_PER_SYSTEM, np.nan))
    counters: Counter[str] = field(default_factory=Counter)
    # Why measurement messages arrive but give no epoch, such as an unknown week. None when they do.
    waiting_for: str | None = None
    events: list[Event] = field(default_factory=list)
    # Each fills in the measurements of the epochs that one decoder has begun. See `block.py`.
    block_fillers: list[Callable[[], None]] = field(default_factory=list)
    _told: set[str] = field(default_factory=set)
    # For each notice that is withdrawn when it has not been repeated: the seconds of data that it has left.
    _expiring: dict[str, float] = field(default_factory=dict)
    _by_subject: dict[str, str] = field(default_factory=dict)
    last_epoch: GpsTime | None = None

    def __post_init__(self) -> None:
        self.weeks = Weeks(self.day, self.clock, self.notice)
        self.leap_reports = LeapReports(self)

    def emit(self, event: Event) -> None:
        if isinstance(event, Epoch):
            if self._expiring:
                self._age_notices(abs(event.time.since(self.last_epoch or event.time)))
            self.last_epoch = event.time
        self.events.append(event)

    def take_events(self) -> list[Event]:
        events, self.events = self.events, []
        return events

    def fill_epochs(self) -> None:
        for fill in self.block_fillers:
            fill()

    def notice(self, message: str, lasts_s: float | None = None) -> None:
        """With `lasts_s`, it is withdrawn after that many seconds of epochs in which it was not repeated."""
        if message not in self._told and len(self._told) < _MAX_NOTICES:
            self._told.add(message)
            self.emit(Notice(message))
        if lasts_s is not None and message in self._told:
            self._expiring[message] = lasts_s

    def notice_while(self, holds: bool, message: str) -> None:
        """Gives a notice while its cause holds, and withdraws it afterwards."""
        if holds:
            self.notice(message)
        elif message in self._told:
            self._told.remove(message)
            self._expiring.pop(message, None)
            self.emit(NoticeWithdrawn(message))

    def notice_about(self, subject: str, message: str | None) -> None:
        """Gives a notice in place of the last one about this subject. None only withdraws that."""
        if (before := self._by_subject.pop(subject, None)) and before != message:
            self.notice_while(False, before)
        if message:
            self._by_subject[subject] = message
            self.notice(message)

    def _age_notices(self, elapsed_s: float) -> None:
        for message in list(self._expiring):
            self._expiring[message] -= elapsed_s
            self.notice_while(self._expiring[message] > 0, message)

    def describe(self, **known: Any) -> None:
        """Updates fields of the ReceiverInfo, and emits it if that changed it."""
        info = msgspec.structs.replace(self.info, **known)
        if info != self.info:
            self.info = info
            self.emit(info)


class FrameDecoder:
    """Turns whole, checked frames into events on its StreamContext."""

    def decode(self, frame: bytes) -> None:
        raise NotImplementedError

    def flush(self) -> None:
        """The stream ended or paused: emit an epoch that was waiting for its end."""


@dataclass(frozen=True)
class WireProtocol:
    name: str
    # A regular expression, without groups, for the first bytes of a frame (at most 8).
    sync: bytes
    # Given a buffer and where `sync` matched: the length of the checked frame there, or INCOMPLETE,
    # NOT_A_FRAME (implausible header) or DAMAGED (bad checksum). Waits for a bounded length only.
    measure: Callable[[bytes, int], int]
    decoder: Callable[[StreamContext], FrameDecoder]
    # The messages that carry measurements, for telling a user what to enable.
    measurement_messages: str
    # For a protocol with no sync word and a weak checksum: a regular expression for any header. It is tried
    # only straight after another frame, so `sync` need match no more than the messages that are decoded.
    any_header: bytes | None = None
    # With `any_header`: the one start of a frame that is as good as a sync word.
    landmark: bytes | None = None
    # True where frames may describe another station, as corrections passed on by the receiver do.
    may_be_relayed: bool = False


class FixReporter:
    """Hands on a receiver's position fixes, one in ten seconds: the antenna stands still."""

    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._last_s = -math.inf

    def is_due(self, time_s: float) -> bool:
        """Whether to decode a fix of this time, which may be of the week or of the day."""
        return abs(time_s - self._last_s) >= _FIX_INTERVAL_S

    def ecef(self, time_s: float, x_m: float, y_m: float, z_m: float, *, fixed: bool) -> None:
        """Emits the position if it is on the ground."""
        if 6.35e6 < math.hypot(x_m, y_m, z_m) < 6.39e6:
            self._last_s = time_s
            self._context.emit(AntennaPosition((x_m, y_m, z_m), fixed))

    def geodetic(
        self, time_s: float, latitude_deg: float, longitude_deg: float, height_m: float, *, fixed: bool
    ) -> None:
        """`height_m` is above the WGS 84 ellipsoid."""
        if not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360):
            return
        position_m = ecef_of(math.radians(latitude_deg), math.radians(longitude_deg), height_m)
        self.ecef(time_s, *position_m, fixed=fixed)
