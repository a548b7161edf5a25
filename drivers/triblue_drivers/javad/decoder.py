"""GREIS frames to events: dates each epoch, keeps the satellite index, and reads position and identity."""

import struct
from contextlib import suppress
from datetime import date
from functools import partial

import numpy as np

from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import DAY_S, GpsTime, full_week
from triblue_drivers.javad import navigation
from triblue_drivers.javad.collector import PARTS, GreisCollector, RawEpoch
from triblue_drivers.javad.firmware import Firmware, describe_receiver
from triblue_drivers.javad.framing import DAY_MS, HEADER_BYTES
from triblue_drivers.javad.measurements import Cells, TableReader
from triblue_drivers.javad.satellites import SatelliteIndex
from triblue_drivers.javad.tables import Tables, plan_of
from triblue_drivers.navbits.collector import NavigationCollector
from triblue_drivers.navbits.plausible import is_plausible_time
from triblue_drivers.signals import LIGHT_M_S
from triblue_drivers.stream.block import EpochBlock
from triblue_drivers.stream.protocol import WHILE_IT_RECURS_S, FixReporter, FrameDecoder, StreamContext
from triblue_drivers.stream.undated import UndatedEpochs

_NO_DATE = "the GREIS stream has given no date: enable [RD], or give --date"
_NO_INDEX = "the GREIS measurements have no matching satellite index: enable [SI] or [SX] at every epoch"
_SOLUTION_TYPE_AT = {b"PO": 28, b"PV": 44}
_ENTERED_POSITION = 5
_AFTER_TIME_OF_SENDING = 5
_RECENT_MESSAGES = frozenset((b"SX", b"RX", b"rx", b"CR", b"cr"))
_FASTEST_RANGE_RATE_M_S = 1200.0
_LONGEST_INDEX_GAP_S = 600.0


class GreisDecoder(FrameDecoder):
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._collector = GreisCollector(self._complete)
        self._undated = UndatedEpochs(context, DAY_S, _NO_DATE)
        self._index = SatelliteIndex()
        self._firmware = Firmware()
        self._block = EpochBlock(context, period_s=DAY_S)
        self._navigation = NavigationCollector(context)
        self._fixes = FixReporter(context)
        self._second_of_day = 0.0
        self._behind_gps_s = 0
        self._damage = 0
        self._last_table: tuple[GpsTime, TableReader, Floats] | None = None
        self._cells: tuple[object, Cells, int] | None = None  # with what they depend on, and the unknown ones

    def decode(self, frame: bytes) -> None:
        damage = self._context.counters.get("junk_bytes", 0)
        if damage != self._damage:
            self._damage = damage
            self._collector.note_damage()
        name, body = frame[:2], frame[HEADER_BYTES:-1]
        if name in PARTS:
            self._collector.add(name, body)
            return
        if name == b"~~":
            (time_of_day_ms,) = struct.unpack_from("<I", body)
            self._collector.start(time_of_day_ms)
            self._second_of_day = time_of_day_ms / 1000
            return
        if name in navigation.EPHEMERIS_MESSAGES:
            # By satellite, and for Galileo by message type too. A repeated one has another time of sending.
            kind = name.decode() + ("F" if body[143:144] == b"\1" else "")
            content = body if name == b"NE" else body[_AFTER_TIME_OF_SENDING:]
            build = partial(navigation.ephemeris, name, body)
            self._navigation.publish_if_new(body[:1].hex(), kind, content, build)
        elif name in _SOLUTION_TYPE_AT:
            solution = body[_SOLUTION_TYPE_AT[name]]
            if solution and self._fixes.is_due(self._second_of_day):
                position_m = struct.unpack_from("<3d", body)
                self._fixes.ecef(self._second_of_day, *position_m, fixed=solution == _ENTERED_POSITION)
        elif name == b"IO":
            self._navigation.publish(navigation.klobuchar(body))
        elif name in navigation.UTC_MESSAGES:
            self._navigation.publish_utc(navigation.undated_offset_to_utc(name, body))
            if name == b"UO":
                self._navigation.leap_seconds(navigation.utc_parameters(body))
        elif name in (b"PM", b"RE", b"JP"):
            describe_receiver(frame[HEADER_BYTES:].decode("ascii", "replace"), self._context, self._firmware)
        self._collector.add(name, body)

    def flush(self) -> None:
        self._collector.flush()
        self._navigation.release()
        self._undated.release()

    def _complete(self, raw: RawEpoch) -> None:
        # A receiver that has no date yet sends its "no data" values.
        with suppress(ValueError, struct.error):
            self._set_date(raw)
        self._navigation.release()
        self._undated.release()
        if not _RECENT_MESSAGES.isdisjoint(raw.bodies):
            self._firmware.saw_recent_message()
        try:
            if raw.earlier_index:
                self._index.update(raw.earlier_index, self._firmware.since_3_7)
            self._index.update(raw.bodies, self._firmware.since_3_7)
        except ValueError:
            self._index.forget()
        # Damaged floats may be signalling NaNs or huge.
        with np.errstate(all="ignore"):
            self._measure(raw)

    def _set_date(self, raw: RawEpoch) -> None:
        second_of_day = raw.time_of_day_ms / 1000
        if body := raw.bodies.get(b"RD"):
            year, month, day, time_base = struct.unpack_from("<HBBB", body)
            time = self._true_time(GpsTime.from_date(date(year, month, day), second_of_day))
            behind_gps_s = time.leap_seconds() if time_base else 0
            time = time.plus(behind_gps_s)
        elif (body := raw.bodies.get(b"GT")) and (self._context.time or len(body) > 6):
            tow_ms, week = struct.unpack_from("<IH", body)
            # Newer firmware adds the number of week roll-overs.
            near_week = self._context.time.week if self._context.time else 0
            week = week % 1024 + 1024 * body[6] if len(body) > 6 else full_week(week, near_week)
            time = self._true_time(GpsTime(week, tow_ms / 1000))
            behind_gps_s = (tow_ms - raw.time_of_day_ms) % DAY_MS // 1000
        else:
            return
        self._context.time = time
        self._behind_gps_s = behind_gps_s

    def _true_time(self, stated: GpsTime) -> GpsTime:
        if not is_plausible_time(stated):
            raise ValueError("impossible time")
        return self._context.weeks.corrected(stated)

    def _measure(self, raw: RawEpoch) -> None:
        context, layout = self._context, self._index.layout()
        time = GpsTime(0, raw.time_of_day_ms / 1000 + self._behind_gps_s)
        plan, has_misfits = plan_of(tuple(raw.bodies), tuple(map(len, raw.bodies.values())), layout.places)
        table = plan.table(raw.bodies)
        if "short_code" in plan.rows and self._firmware.in_doubt(layout):
            tables = Tables(plan, [table])
            self._firmware.weigh(layout, tables.reference("short_code")[0, 0], tables["elevation"][0, 0])
            context.notice(
                "the Javad firmware version is not in the stream, so the offsets of short Galileo and SBAS "
                "ranges are inferred: enable [PM] or the full ranges, such as [RC]",
                WHILE_IT_RECURS_S,
            )
        reader = TableReader(plan, layout, self._firmware.generation)
        if raw.may_have_lost_index() and self._index_was_lost(time, reader, table):
            self._last_table = None
            self._measure(raw)
            return
        depends_on = reader, reader.pattern(table)
        if self._cells is None or self._cells[0] != depends_on:
            cells = reader.cells(table)
            if self._index.learn_generations(cells.has_code):
                reader = TableReader(plan, self._index.layout(), reader.generation)
                cells = reader.cells(table)
            self._cells = depends_on, cells, int(cells.has_code.take(layout.unknown_cells).sum())
        _, cells, unknown = self._cells
        epoch = self._block.add(time, cells.order, reader, (table, cells.order))
        if unknown:
            context.counters["unknown_signals"] += unknown
            context.notice(
                "a GREIS signal is skipped, because its frequency is not known for this firmware",
                WHILE_IT_RECURS_S,
            )
        context.notice_while(
            self._index.lacks_glonass_slots, "GLONASS is skipped until GREIS [NN] gives the orbit slots"
        )
        if len(epoch.key):
            self._last_table = time, reader, table
            if context.info.code_smoothing is None:  # the smoothing is sent apart, in [cc] and its like
                context.describe(protocol="greis", code_smoothing=False)
            self._undated.add(epoch)
        elif has_misfits:
            context.waiting_for = _NO_INDEX

    def _index_was_lost(self, time: GpsTime, reader: TableReader, table: Floats) -> bool:
        """After a loss, forgets the places whose range jumped: a missed index gave them to others."""
        if self._last_table is None:
            return False
        last_time, last_reader, last_table = self._last_table
        if last_reader.layout.places != reader.layout.places:
            return False
        elapsed_s = (time.tow_s - last_time.tow_s) % DAY_S
        if elapsed_s > _LONGEST_INDEX_GAP_S:
            self._index.forget()
            return True
        change_m = (reader.ranges(table).reference_s - last_reader.ranges(last_table).reference_s) * LIGHT_M_S
        if not (known := np.isfinite(change_m)).any():
            return False
        # The median takes out a step of the receiver's clock.
        jumped = abs(change_m - np.median(change_m[known])) > 2 * _FASTEST_RANGE_RATE_M_S * (elapsed_s + 1)
        if jumped.any():
            self._index.forget(np.flatnonzero(jumped).tolist())
        return bool(jumped.any())
