"""The epochs of an observation file. Records are gathered into blocks, and a block is read with numpy."""

from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch, measurable, unique_order
from triblue_drivers.events import Event
from triblue_drivers.files.unpacking import FileCut
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.rinex.carriers import LEFT_OUT, CarrierCheck
from triblue_drivers.rinex.fields import WIDTH, read_fields
from triblue_drivers.rinex.header import Columns, ObservationHeader
from triblue_drivers.rinex.lines import Lines, header_records
from triblue_drivers.rinex.records import POWER_FAILURE, EpochRecord, RecordReader, report_damage
from triblue_drivers.signals import IDS_PER_SYSTEM, SYSTEMS, carrier_frequency_hz, make_key, satellite_of
from triblue_drivers.stream.lock import HeldSlips
from triblue_drivers.stream.protocol import StreamContext

_BLOCK_LINES = 4000
_KEY_BITS = 20
_KEY_MASK = (1 << _KEY_BITS) - 1


class ObservationReader:
    """Reads the header when made. Raises FileCut after the last whole epoch of a file that ends early."""

    def __init__(self, lines: Lines, context: StreamContext, since: GpsTime | None = None) -> None:
        """The epochs before `since` are passed over without being decoded."""
        self._context, self._since = context, since
        self.header = ObservationHeader(context)
        self.header.read(header_records(lines))
        self.records = RecordReader(lines, self.header, context)
        self._slips = HeldSlips()
        self._carriers = CarrierCheck(context)

    def __iter__(self) -> Iterator[Event]:
        block: list[EpochRecord] = []
        line_count = 0
        try:
            for record in self.records:
                if record and not (self._since and record.time < self._since):
                    block.append(record)
                    line_count += len(record.lines) + 1
                if record is None or line_count >= _BLOCK_LINES:
                    yield from self._events(block)
                    block, line_count = [], 0
        except FileCut:
            yield from self._last_events(block)
            raise
        yield from self._last_events(block)

    def _last_events(self, block: list[EpochRecord]) -> list[Event]:
        events = self._events(block)
        self._carriers.finish()
        return events + self._context.take_events()

    def _events(self, block: list[EpochRecord]) -> list[Event]:
        epochs = self._epochs(block)
        self._context.counters["frames"] += len(epochs)
        return [*self._context.take_events(), *epochs]

    def _epochs(self, block: list[EpochRecord]) -> list[Epoch]:
        place, values, flags = self._rows(block)
        named_key = place & _KEY_MASK
        key = self._carriers.true_keys(named_key, values[0], values[1])
        (kept,) = np.nonzero(key != LEFT_OUT)
        place = place - named_key + key
        order = kept[unique_order(place[kept])]
        place, key, values, flags = place[order], key[order], values.take(order, 1), flags[order]
        channel = self._context.glonass_channel_by_slot[satellite_of(key) % IDS_PER_SYSTEM]
        frequency_hz = carrier_frequency_hz(key, channel)
        if np.isnan(frequency_hz).any():
            self._context.notice(
                "the header lacks the channels of GLONASS satellites, so they give no multipath: "
                "add a GLONASS navigation file"
            )
        code_m, phase_cyc, doppler_hz, cn0_dbhz = values
        bounds = (place >> _KEY_BITS).searchsorted(np.arange(len(block) + 1)).tolist()
        spans = [(record, slice(*span)) for record, span in zip(block, pairwise(bounds), strict=True)]
        for record, rows in spans:
            if record.flag == POWER_FAILURE:
                flags[rows] |= SLIP
        flags = self._slips.flags(key, phase_cyc, flags)
        epochs = []
        for record, rows in spans:
            if rows.start < rows.stop:
                measured = code_m[rows], phase_cyc[rows], doppler_hz[rows], cn0_dbhz[rows]
                epochs.append(Epoch(record.time, key[rows], frequency_hz[rows], *measured, flags[rows]))
        return epochs

    def _rows(self, block: list[EpochRecord]) -> tuple[Ints, Floats, NDArray[np.uint8]]:
        """Per row: its record's index above its key; code, phase, Doppler and strength; flags."""
        layouts = self.header.layouts
        width = 3 + WIDTH * max((len(layout.divisor) for layout in layouts.values()), default=0)
        lines = np.array(list(chain.from_iterable(record.lines for record in block)), f"S{width}")
        text = lines.view(np.uint8).reshape(-1, width)
        record = np.repeat(np.arange(len(block)), [len(record.lines) for record in block]).astype(np.int64)
        letter = text[:, 0] & 0xDF
        tens, units = np.where(text[:, 1] == ord(" "), 0, text[:, 1] - ord("0")), text[:, 2] - ord("0")
        number = np.where((tens < 10) & (units < 10), tens.astype(np.int64) * 10 + units, 0)
        damaged = np.ones(len(text), bool)
        parts = [(np.zeros(0, np.int64), np.zeros((4, 0)), np.zeros(0, np.uint8))]
        for system, layout in layouts.items():
            (at,) = np.nonzero((letter == ord(system)) & (number > 0))
            if len(at) and len(layout.signal):
                satellite = SYSTEMS.index(system) * IDS_PER_SYSTEM + number[at]
                place = record[at] << _KEY_BITS | make_key(satellite, layout.signal[:, None])
                values, flags, malformed = _signals(text[at, 3 : 3 + WIDTH * len(layout.divisor)], layout)
                present = np.flatnonzero(~(np.isnan(values[0]) & np.isnan(values[1])))
                values = values.reshape(len(values), -1).take(present, 1)
                parts.append((place.take(present), values, flags.take(present)))
                damaged[at] = malformed
            else:
                damaged[at] = False
        for index in sorted(set(record[damaged].tolist())):
            what = "this epoch has a satellite or a number that cannot be read, which is left out"
            report_damage(self._context, block[index].line_number, what)
        places, all_values, all_flags = zip(*parts, strict=True)
        return np.concatenate(places), np.concatenate(all_values, axis=1), np.concatenate(all_flags)


def _signals(text: NDArray[np.uint8], layout: Columns) -> tuple[Floats, NDArray[np.uint8], NDArray[np.bool_]]:
    """Values by kind, signal and line; flags by signal and line; which lines have a malformed field."""
    fields, lacking = read_fields(text), layout.column < 0
    values = fields.value.T[layout.column] / layout.divisor[layout.column, None]
    flags = fields.loss_of_lock.T[layout.column[1]] & (SLIP | HALF_CYCLE_UNRESOLVED)
    values[lacking], flags[lacking[1]] = np.nan, 0
    malformed = fields.malformed.T[layout.column[~lacking]].any(axis=0)
    return measurable(values), flags, np.asarray(malformed)
