"""SBF blocks to events. An epoch waits for its MeasExtra only if the one before it had one."""

import struct
from collections.abc import Callable
from functools import partial

from triblue_drivers.ephemeris import Ephemeris, Klobuchar
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.navbits.collector import NavigationCollector
from triblue_drivers.navbits.plausible import is_plausible_time
from triblue_drivers.septentrio import navigation, pages
from triblue_drivers.septentrio.measurements import FLAGS_AT, SbfMeasurements, shape_of
from triblue_drivers.septentrio.receiver_state import ReceiverState
from triblue_drivers.septentrio.rf import RfDecoder
from triblue_drivers.stream.protocol import UNTIL_AN_EPOCH_S, FrameDecoder, StreamContext
from triblue_drivers.stream.rows import NO_SATELLITES

_HEAD = struct.Struct("<4xH2xIH")
_NUMBER_MASK = 0x1FFF
_MEAS_EPOCH, _MEAS_EXTRA, _END_OF_MEAS, _MEAS3_RANGES, _RECEIVER_TIME = 4027, 4000, 5922, 4109, 5914
_DECODED: dict[int, Callable[[bytes, GpsTime], Ephemeris | Klobuchar | None]] = {
    5891: navigation.gps_or_qzss,
    4095: navigation.gps_or_qzss,
    4002: navigation.galileo,
    4081: navigation.beidou,
    4004: navigation.glonass,
    5893: navigation.klobuchar,
}
_SYSTEM_OF_UTC_BLOCK = {5894: "G", 4031: "E", 4121: "C"}
_SCRAMBLED = 0x80
_LEAP_SECONDS_AT, _NO_LEAP_SECONDS = 20, 0x80
_MEAS3_BLOCKS_BEFORE_NOTICE = 2
_MEAS3_ONLY = (
    "the SBF stream has its measurements only as Meas3, which triblue does not decode: enable MeasEpoch"
)
_EMPTY = f"the MeasEpoch blocks are empty, so {NO_SATELLITES}"
_NO_PERMISSION = "the receiver scrambles its measurements: it lacks the Measurement Availability permission"
_NO_TIME = "the receiver does not know the time yet: it needs a view of the sky"


class SbfDecoder(FrameDecoder):
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._navigation = NavigationCollector(context)
        self._measurements = SbfMeasurements(context)
        self._state = state = ReceiverState(context)
        self._rf = RfDecoder(context)
        self._current: dict[int, Callable[[bytes, GpsTime | None], None]] = {
            _MEAS_EPOCH: self._meas_epoch,
            _MEAS_EXTRA: self._meas_extra,
            _END_OF_MEAS: lambda *_: self.flush(),
            _MEAS3_RANGES: self._meas3,
            _RECEIVER_TIME: self._leap_seconds,
            4006: state.cartesian,
            4007: state.geodetic,
            4014: self._receiver_status,
            4092: self._rf.rf_status,
            4245: self._rf.authentication,
            5902: state.setup,
        }
        self._waiting: tuple[GpsTime, bytes, tuple[int, ...]] | None = None
        self._stamp = 0, 0
        self._time: GpsTime | None = None
        self._expects_extra = True
        self._has_meas_epoch = False
        self._meas3_blocks = 0

    def decode(self, frame: bytes) -> None:
        block_id, tow_ms, week = _HEAD.unpack_from(frame)
        if (week, tow_ms) != self._stamp:  # dozens of blocks in a row have the same
            self._stamp, stated = (week, tow_ms), GpsTime(week, tow_ms / 1000)
            self._time = self._context.weeks.corrected(stated) if is_plausible_time(stated) else None
        number, time = block_id & _NUMBER_MASK, self._time
        if handle := self._current.get(number):
            if time:
                self._navigation.set_time(time)
            handle(frame, time)
        elif number in pages.BLOCKS and time:
            self._navigation.set_time(time)
            pages.decode_page(number, frame, time, self._navigation)
        elif number in _DECODED:
            # The stamp is that of the first reception, which may be long ago, so it sets no time.
            near = time or self._context.time
            if near and (data := _DECODED[number](frame, near)):
                self._navigation.publish(data)
        elif (system := _SYSTEM_OF_UTC_BLOCK.get(number)) and (near := time or self._context.time):
            self._navigation.publish_utc(partial(navigation.offset_to_utc, system, frame), near)

    def flush(self) -> None:
        if self._waiting:
            self._expects_extra = False
            self._emit(None)

    def _meas_epoch(self, block: bytes, time: GpsTime | None) -> None:
        shape = shape_of(block)
        if self._waiting == (time, block, shape):
            return
        self.flush()
        self._has_meas_epoch = True
        self._state.measurement_flags(block[FLAGS_AT])
        if block[FLAGS_AT] & _SCRAMBLED:
            self._context.waiting_for = _NO_PERMISSION
            self._context.notice(_NO_PERMISSION, UNTIL_AN_EPOCH_S)
        elif time is None:
            self._context.waiting_for = _NO_TIME
        else:
            self._waiting = time, block, shape
            if not self._expects_extra:
                self._emit(None)

    def _meas_extra(self, block: bytes, time: GpsTime | None) -> None:
        self._expects_extra = True
        if self._waiting and self._waiting[0] == time:
            self._emit(block)

    def _emit(self, extra: bytes | None) -> None:
        waiting, self._waiting = self._waiting, None
        if waiting:
            epoch = self._measurements.epoch(*waiting, extra)
            if len(epoch.key):
                self._context.waiting_for = None
                self._context.emit(epoch)
            else:
                self._context.waiting_for = _EMPTY

    def _receiver_status(self, block: bytes, time: GpsTime | None) -> None:
        self._state.status(block, time)
        self._rf.receiver_status(block)

    def _meas3(self, *_: object) -> None:
        if self._has_meas_epoch:
            if self._context.waiting_for == _EMPTY:
                self._context.waiting_for = f"{_EMPTY} (its Meas3 blocks are not decoded)"
            return
        self._context.waiting_for = _MEAS3_ONLY
        self._meas3_blocks += 1
        # A receiver with two antennas sends two in each epoch.
        if self._meas3_blocks > _MEAS3_BLOCKS_BEFORE_NOTICE:
            self._context.notice(_MEAS3_ONLY, UNTIL_AN_EPOCH_S)

    def _leap_seconds(self, block: bytes, time: GpsTime | None) -> None:
        if time and block[_LEAP_SECONDS_AT] != _NO_LEAP_SECONDS:
            self._context.leap_reports.count(block[_LEAP_SECONDS_AT], time)
