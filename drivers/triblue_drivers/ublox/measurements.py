"""RXM-RAWX to Epoch. The time tag, the signs and the half-cycle correction stay as the receiver gave them."""

import struct

import numpy as np

from triblue_drivers.arrays import Ints
from triblue_drivers.epoch import HALF_CYCLE_APPLIED, HALF_CYCLE_UNRESOLVED, unique_order
from triblue_drivers.gnsstime import WEEK_S, GpsTime
from triblue_drivers.navbits.collector import NavigationCollector
from triblue_drivers.navbits.plausible import is_plausible_time
from triblue_drivers.stream.block import EpochBlock, Measurements
from triblue_drivers.stream.lock import LockTimes
from triblue_drivers.stream.protocol import StreamContext
from triblue_drivers.stream.rows import NO_SATELLITES, Numbering, RowSelection
from triblue_drivers.ublox.numbering import GLONASS_CHANNEL_OFFSET, SYSTEMS

_HEAD = struct.Struct("<dHbBBB2x")
_ROW = np.dtype(
    [
        ("code_m", "<f8"), ("phase_cyc", "<f8"), ("doppler_hz", "<f4"), ("identity", "<u4"),
        ("lock_ms", "<u2"), ("cn0_dbhz", "u1"), ("code_sigma", "u1"), ("phase_sigma", "u1"),
        ("doppler_sigma", "u1"), ("tracking", "u1"), ("reserved", "u1"),
    ]
)  # fmt: skip
_WORD, _ROW_WORDS, _IDENTITY_WORD = np.dtype("<u4"), 8, 5
_LEAP_SECONDS_VALID = 1
_LOCK_SATURATED_S = 64.0  # the count stops between this and 65.5 s, by firmware

# By the byte trkStat: whether code and phase are invalid, and the flags.
_BYTE = np.arange(256)
_NO_CODE, _NO_PHASE = _BYTE & 1 == 0, _BYTE & 2 == 0
_FLAGS = ((_BYTE & 4 == 0) * HALF_CYCLE_UNRESOLVED | (_BYTE & 8 != 0) * HALF_CYCLE_APPLIED).astype(np.uint8)
_NO_PHASE_SIGMA = _BYTE & 15 == 15
# What is left of a phase of zero after the half-cycle correction.
_NO_PHASE_CYC = -0.5

_NUMBERING = Numbering("u-blox", SYSTEMS)
_MAX_IDENTITIES = 2000


class RowSorter:
    """Sorts the rows by their four bytes of identity: gnssId, svId, sigId and freqId.

    Weak signals come and go every few seconds, and naming a row costs more than decoding it. So each
    identity is named once.
    """

    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._last: tuple[bytes, RowSelection] | None = None
        self._key: dict[int, int] = {}
        self._frequency_hz: dict[int, float] = {}

    def order(self, identity: Ints, version: int) -> RowSelection:
        packed = identity.tobytes()
        if self._last is None or self._last[0] != packed:
            try:
                self._last = packed, self._recall(identity.tolist())
            except KeyError:
                self._last = packed, self._name(packed, version)
                self._learn(identity, self._last[1])
        return self._last[1]

    def _recall(self, identities: list[int]) -> RowSelection:
        key = np.array([self._key[identity] for identity in identities], np.int64)
        frequency_hz = np.array([self._frequency_hz[identity] for identity in identities])
        rows = unique_order(key)
        return RowSelection(rows, key[rows], frequency_hz[rows])

    def _name(self, packed: bytes, version: int) -> RowSelection:
        system, number, signal, frequency = np.frombuffer(packed, np.uint8).reshape(-1, 4).T
        if version == 0:  # the byte was still reserved, and there was one signal per system
            signal = np.zeros_like(signal)
        channel = frequency.astype(float) - GLONASS_CHANNEL_OFFSET
        return _NUMBERING.order(self._context, system, number, signal, channel)

    def _learn(self, identity: Ints, order: RowSelection) -> None:
        if len(self._key) > _MAX_IDENTITIES:
            self._key.clear()
            self._frequency_hz.clear()
        named = identity[order.rows].tolist()
        self._key.update(zip(named, order.key.tolist(), strict=True))
        self._frequency_hz.update(zip(named, order.frequency_hz.tolist(), strict=True))


def refuse_legacy_raw(_payload: bytes, context: StreamContext) -> None:
    if context.info.protocol is None:
        context.waiting_for = (
            "the stream carries UBX-RXM-RAW, as u-blox 4 to 7 send it: triblue needs the UBX-RXM-RAWX of "
            "an M8 or later"
        )


class RawxDecoder:
    def __init__(self, context: StreamContext, navigation: NavigationCollector) -> None:
        self._context, self._navigation = context, navigation
        self._block = EpochBlock(context)
        self._last_time: GpsTime | None = None
        self._sorter = RowSorter(context)

    def decode(self, payload: bytes) -> None:
        context = self._context
        tow_s, week, leap_seconds, count, status, version = _HEAD.unpack_from(payload)
        # Plain words are far quicker to pick from than records.
        rows = np.frombuffer(payload, _WORD, count * _ROW_WORDS, _HEAD.size).reshape(count, _ROW_WORDS)
        if week == 0:
            context.waiting_for = "the receiver does not know the GPS week yet: it needs a view of the sky"
            return
        # A tag may lie a few milliseconds outside its week.
        if not (-1 < tow_s < WEEK_S + 1 and is_plausible_time(time := GpsTime.normalised(week, tow_s))):
            raise ValueError("impossible time")
        time = context.weeks.corrected(time, modern=True)
        if time == self._last_time:
            return
        if self._last_time is None:
            # These modules have no frequency input, and correct their clock only by whole milliseconds.
            context.describe(protocol="ubx", clock="free")
        self._last_time = time
        self._navigation.set_time(time)
        if status & _LEAP_SECONDS_VALID:
            context.leap_reports.count(leap_seconds, time)
        order = self._sorter.order(rows[:, _IDENTITY_WORD], version)
        if left_out := count - len(order.rows):
            context.counters["unknown_signals"] += left_out
        context.waiting_for = None if len(order.rows) else NO_SATELLITES
        if len(order.rows):
            context.emit(self._block.add(time, order, _unpack, rows.take(order.rows, axis=0).tobytes()))


def _unpack(sorted_rows: list[bytes]) -> Measurements:
    rows = np.frombuffer(b"".join(sorted_rows), _ROW)
    values = np.array([rows["code_m"], rows["phase_cyc"], rows["doppler_hz"], rows["cn0_dbhz"]], float)
    tracking = rows["tracking"]
    no_phase = (
        _NO_PHASE.take(tracking) | _NO_PHASE_SIGMA.take(rows["phase_sigma"]) | (values[1] == _NO_PHASE_CYC)
    )
    values[0][_NO_CODE.take(tracking)] = np.nan
    values[1][no_phase] = np.nan
    lock = LockTimes.counted(rows["lock_ms"] * 1e-3, 0.0, _LOCK_SATURATED_S)
    return Measurements(values, lock, _FLAGS.take(tracking))
