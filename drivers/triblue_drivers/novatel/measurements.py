"""RANGE and its compressed forms to Epoch. An epoch that comes in several logs is given once."""

from functools import cached_property, partial

import numpy as np

from triblue_drivers.epoch import HALF_CYCLE_APPLIED, HALF_CYCLE_UNRESOLVED
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.navbits.collector import NavigationCollector
from triblue_drivers.novatel.expansion import Expander
from triblue_drivers.novatel.log import Log
from triblue_drivers.novatel.numbering import SYSTEMS
from triblue_drivers.novatel.receiver_state import decode_status
from triblue_drivers.novatel.records import (
    GLONASS_CHANNEL_OFFSET,
    Records,
    as_binary,
    read_range,
    read_rangecmp,
)
from triblue_drivers.signals import LIGHT_M_S
from triblue_drivers.stream.block import EpochBlock, Measurements
from triblue_drivers.stream.lock import LockTimes
from triblue_drivers.stream.protocol import WHILE_IT_RECURS_S, StreamContext
from triblue_drivers.stream.rows import NO_SATELLITES, Numbering, RowSelection

# Each log, with the lock time at which it saturates.
LOGS = {"RANGE": np.inf, "RANGECMP": 65_535.0, "RANGECMP2": 131.0, "RANGECMP4": 131.0, "RANGECMP5": 131.0}
# These tell only a class of lock time, which ends at twice its start.
_LOGS_WITH_LOCK_CLASSES = ("RANGECMP4", "RANGECMP5")

_NUMBERING = Numbering("NovAtel", SYSTEMS)
_ADR_MODULUS_CYC = 2**23
# Bits of the channel tracking status.
_PHASE_LOCK, _PARITY_KNOWN, _CODE_LOCK, _HALF_CYCLE_ADDED = 1 << 10, 1 << 11, 1 << 12, 1 << 28
_SYSTEM_AND_SIGNAL = 7 << 16 | 31 << 21
_GLONASS = 1
# Code, phase, Doppler and C/N0 each hold if any of these bits is set.
_VALID_WITH = np.array([[_CODE_LOCK], [_PHASE_LOCK], [_CODE_LOCK | _PHASE_LOCK], [-1]])


class RangeDecoder:
    def __init__(self, context: StreamContext, navigation: NavigationCollector) -> None:
        self._context, self._navigation = context, navigation
        # The logs round and saturate lock times differently, so each is compared only with its own.
        self._blocks = {name: (EpochBlock(context), partial(_unpack, name)) for name in LOGS}
        self._last_time: GpsTime | None = None
        self._ordered: tuple[bytes, RowSelection] | None = None
        self._compressed_channels_hold = False

    @np.errstate(invalid="ignore")  # the bytes may spell a signalling NaN
    def decode(self, log: Log) -> None:
        context = self._context
        if log.second_antenna:
            self._cannot(f"{log.name}_1 is from the second antenna and is left out: triblue reads the first")
        elif log.time is None:
            context.waiting_for = "the receiver does not know the time yet: it needs a view of the sky"
        elif (records := self._records(log, log.time)) is not None:
            self._navigation.set_time(log.time)
            order = self._order(log.name, records)
            block, unpack = self._blocks[log.name]
            epoch = block.add(log.time, order, unpack, (records, order))
            if log.time == self._last_time:
                return
            decode_status(log.receiver_status, context)
            context.waiting_for = None if len(epoch.key) else NO_SATELLITES
            if left_out := len(records.prn) - len(epoch.key):
                context.counters["unknown_signals"] += left_out
            if len(epoch.key):
                self._last_time = log.time
                context.emit(epoch)

    def _cannot(self, why: str) -> None:
        self._context.notice(why, WHILE_IT_RECURS_S)
        if self._last_time is None:
            self._context.waiting_for = why

    @cached_property
    def _expander(self) -> Expander | None:
        try:
            return Expander()
        except ImportError:
            return None

    def _records(self, log: Log, time: GpsTime) -> Records | None:
        if log.name == "RANGE":
            return read_range(log.body)
        if log.name == "RANGECMP":
            return read_rangecmp(log.body)
        if self._expander:
            return self._expander.expand(log.name, time, as_binary(log.body))
        self._cannot(
            f"{log.name} needs the package novatel-edie: install triblue with its extra, "
            "triblue[novatel], or have the receiver log RANGEB"
        )
        return None

    def _order(self, name: str, records: Records) -> RowSelection:
        identities = np.array([records.status & _SYSTEM_AND_SIGNAL, records.prn, records.channel]).tobytes()
        if self._ordered and self._ordered[0] == identities:
            return self._ordered[1]
        system, signal = records.status >> 16 & 7, records.status >> 21 & 31
        channel = records.channel.astype(float) - GLONASS_CHANNEL_OFFSET
        # Early firmware leaves RANGECMP's field at zero, which would read as channel -7.
        self._compressed_channels_hold |= name == "RANGECMP" and records.channel[system == _GLONASS].any()
        told = name != "RANGECMP" or self._compressed_channels_hold
        order = _NUMBERING.order(self._context, system, records.prn, signal, np.where(told, channel, np.nan))
        # Without their own channels, the rows must be looked at again when an ephemeris has brought one.
        self._ordered = (identities, order) if told or _GLONASS not in system else None
        return order


def _unpack(name: str, epochs: list[tuple[Records, RowSelection]]) -> Measurements:
    values = np.concatenate([records.values.take(order.rows, axis=1) for records, order in epochs], axis=1)
    status = np.concatenate([records.status[order.rows] for records, order in epochs])
    lock_s = np.concatenate([records.lock_s[order.rows] for records, order in epochs])
    values[1] *= -1
    if name == "RANGECMP":
        # Phase stays far closer to the code than half the modulus, 800 km.
        code_cyc = values[0] * np.concatenate([order.frequency_hz for _, order in epochs]) / LIGHT_M_S
        values[1] += np.rint((code_cyc - values[1]) / _ADR_MODULUS_CYC) * _ADR_MODULUS_CYC
        values[1, values[0] == 0] = np.nan
    unresolved, applied = status & _PARITY_KNOWN == 0, status & _HALF_CYCLE_ADDED != 0
    flags = unresolved * np.uint8(HALF_CYCLE_UNRESOLVED) | applied * np.uint8(HALF_CYCLE_APPLIED)
    values[status & _VALID_WITH == 0] = np.nan
    lock = LockTimes.counted(lock_s, lock_s if name in _LOGS_WITH_LOCK_CLASSES else 0.0, LOGS[name])
    return Measurements(values, lock, flags)
