"""RTCM 3 frames to events. Of a stream that mixes stations, only one is followed."""

from collections import Counter
from collections.abc import Iterable
from functools import partial

from triblue_drivers.gnsstime import DAY_S, GpsTime
from triblue_drivers.navbits.collector import NavigationCollector
from triblue_drivers.navbits.plausible import is_plausible_time
from triblue_drivers.rtcm import msm, navigation, station
from triblue_drivers.rtcm.collector import MsmCollector
from triblue_drivers.rtcm.dating import Dating, UndatedEphemeris
from triblue_drivers.rtcm.framing import CRC_BYTES, HEADER_BYTES, message_number
from triblue_drivers.rtcm.measurements import MsmMeasurements
from triblue_drivers.rtcm.msm import Msm
from triblue_drivers.rtcm.numbering import GLONASS, GPS, SYSTEMS
from triblue_drivers.rtcm.time_scales import LeapSeconds, TagRepair
from triblue_drivers.signals import SYSTEM_NAMES
from triblue_drivers.stream.protocol import (
    UNTIL_AN_EPOCH_S,
    WHILE_IT_RECURS_S,
    FixReporter,
    FrameDecoder,
    StreamContext,
)
from triblue_drivers.stream.rows import NO_SATELLITES

_POSITION, _TIME = (1005, 1006), 1013
_OF_STATION = (*_POSITION, *station.IDENTITY_FIELDS)
_VIRTUAL = "the RTCM station is virtual: its measurements are computed, and show no real multipath or clock"
_MESSAGES_BEFORE_SWITCH = 30

_LEGACY = "the legacy messages 1001 to 1012"
# By message number: the system, and what to call the kind.
UNDECODED = {
    **dict.fromkeys(range(1001, 1005), (GPS, _LEGACY)),
    **dict.fromkeys(range(1009, 1013), (GLONASS, _LEGACY)),
    # These leave out the whole milliseconds of each range.
    **{system * 10 + level: (system, "MSM1 to MSM3") for system in SYSTEMS for level in (1, 2, 3)},
}
_MESSAGES_BEFORE_NOTICE = 10


class RtcmDecoder(FrameDecoder):
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._dating = Dating(context)
        self._tags = TagRepair()
        self._leap = LeapSeconds()
        self._collector = MsmCollector(self._complete)
        self._measurements = MsmMeasurements(context)
        self._navigation = NavigationCollector(context)
        self._fixes = FixReporter(context)
        self._station: int | None = None
        self._other_stations: set[int] = set()
        self._foreign = 0
        self._undecoded = Undecoded(context)
        self._receiver_flags: list[int] = []
        self._had_weekly_time = False

    def decode(self, frame: bytes) -> None:
        payload = frame[HEADER_BYTES:-CRC_BYTES]
        if not payload:  # keeps a link alive
            return
        number = message_number(payload)
        if number in msm.NUMBERS:
            message = msm.read_msm(number, payload)
            if self._is_followed(message.station):
                self._undecoded.note_decoded(message.system)
                self._pass_on(self._dating.add(self._tags.repaired(message)))
        elif number in navigation.EPHEMERIDES:
            fields = navigation.read_ephemeris(number, payload)
            if number == navigation.GLONASS_EPHEMERIS and fields["channel"] <= 13:
                self._context.glonass_channel_by_slot[fields["number"]] = fields["channel"]
            self._pass_on(self._dating.add(UndatedEphemeris(number, fields)))
        elif number == _TIME:
            self._date(*station.time_of_sending(payload))
        elif number in UNDECODED:
            self._undecoded.add(number)
        elif number in _OF_STATION and station.station_id(payload) not in self._other_stations:
            self._describe(number, payload)

    def flush(self) -> None:
        self._pass_on(self._dating.release(final=True))
        self._collector.flush()

    def _date(self, sent: GpsTime, leap_s: int | None) -> None:
        if leap_s and is_plausible_time(sent):
            self._context.leap_reports.count(leap_s, self._context.weeks.near_the_data(sent, modern=True))
        self._pass_on(self._dating.add_date(sent))

    def _is_followed(self, station_id: int) -> bool:
        if self._station in (None, station_id) or self._foreign >= _MESSAGES_BEFORE_SWITCH:
            self._station, self._foreign = station_id, 0
            self._other_stations.discard(station_id)
            return True
        self._foreign += 1
        self._other_stations.add(station_id)
        self._context.notice(
            f"the RTCM stream mixes stations: only station {self._station} is used", WHILE_IT_RECURS_S
        )
        return False

    def _describe(self, number: int, payload: bytes) -> None:
        if number in station.IDENTITY_FIELDS:
            self._context.describe(protocol="rtcm3", **station.identity(number, payload))
            return
        position_m, virtual = station.position_m(payload)
        self._context.notice_while(virtual, _VIRTUAL)
        time_s = self._context.time.tow_s if self._context.time else 0.0
        if self._fixes.is_due(time_s):
            self._fixes.ecef(time_s, *position_m, fixed=True)

    def _pass_on(self, items: Iterable[Msm | UndatedEphemeris]) -> None:
        for item in items:
            if (now := self._context.time) is None:
                return
            if isinstance(item, Msm):
                self._collect(item, now)
            else:
                build = partial(navigation.ephemeris, *item)
                self._navigation.publish_if_new(item.fields["sat"], str(item.number), item.fields, build)

    def _collect(self, message: Msm, now: GpsTime) -> None:
        self._leap.observe(message, now)
        time_ms = message.time_ms
        if message.system == GLONASS:
            if self._leap.in_doubt:
                return
            time_ms += 1000 * self._leap.count(now)
            time_ms += msm.DAY_MS * round((now.tow_s - time_ms / 1000) / DAY_S)
        tow_s = time_ms % msm.WEEK_MS / 1000
        if tow_s != now.tow_s:
            now = GpsTime(now.nearest(tow_s).week, tow_s)
            self._context.time = now
        self._collector.add(now, message)

    def _complete(self, time: GpsTime, messages: list[Msm]) -> None:
        context = self._context
        had, self._had_weekly_time = self._had_weekly_time, any(m.system != GLONASS for m in messages)
        if not self._had_weekly_time and (had or self._leap.in_doubt):
            return  # a stray GLONASS message, which may be of another second or, after a break, another day
        context.leap_reports.count(self._leap.count(time), time)
        if (flags := [message.receiver_flags for message in messages]) != self._receiver_flags:
            self._receiver_flags = flags
            clock = station.clock_drive(flags[0])
            context.describe(protocol="rtcm3", clock=clock, code_smoothing=station.is_smoothed(flags))
        epoch = self._measurements.epoch(time, messages)
        context.waiting_for = None if len(epoch.key) else NO_SATELLITES
        if len(epoch.key):
            context.emit(epoch)


class Undecoded:
    """Tells of measurements in messages that are not decoded, unless the system also comes as a full MSM."""

    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._counts: Counter[int] = Counter()
        self._decoded_systems: set[int] = set()

    def note_decoded(self, system: int) -> None:
        self._decoded_systems.add(system)

    def add(self, number: int) -> None:
        system, kind = UNDECODED[number]
        if system in self._decoded_systems:
            return
        what = SYSTEM_NAMES[SYSTEMS[system].letter] if self._decoded_systems else "its measurements"
        why = (
            f"the RTCM stream has {what} only in {kind}, which triblue does not decode: "
            f"enable MSM4 to MSM7, such as {system if self._decoded_systems else GPS}7"
        )
        if not self._decoded_systems:
            self._context.waiting_for = why
        self._counts[system] += 1
        if self._counts[system] >= _MESSAGES_BEFORE_NOTICE:
            self._context.notice(why, WHILE_IT_RECURS_S if self._decoded_systems else UNTIL_AN_EPOCH_S)
