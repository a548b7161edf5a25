"""The tables of GREIS epochs to measurements. Where forms overlap, the more precise one is used."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from triblue_drivers.arrays import Bools, Floats
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED
from triblue_drivers.javad.firmware import constants_s
from triblue_drivers.javad.satellites import SignalGrid
from triblue_drivers.javad.tables import TableLayout, Tables, first_known
from triblue_drivers.signals import LIGHT_M_S
from triblue_drivers.stream.block import Measurements
from triblue_drivers.stream.lock import LockTimes
from triblue_drivers.stream.rows import RowSelection

_LOCK_SATURATED_S = 65_534.0
_LARGEST_NUMBER = 1e100  # whose sums and products are still finite
_SHORT_PHASE_WRAP_CYC = 2.0**22
_PREAMBLE_FOUND, _PILOT_TRACKED, _RANGE_IS_PARTIAL = 0x100, 0x400, 0x800


def _best(tables: Tables, **from_form: Callable[[Floats], Floats]) -> Floats:
    """A quantity from whichever of its forms were sent, the first named being preferred."""
    sent = [convert(tables[form]) for form, convert in from_form.items() if form in tables]
    return first_known(*sent) if sent else tables[next(iter(from_form))]


class Ranges:
    """Code and phase as tables of seconds and cycles."""

    def __init__(self, tables: Tables, layout: SignalGrid, generation: int) -> None:
        scale_s, offset_s = constants_s(generation, layout)
        self.reference_s = short_s = tables.reference("short_code") * scale_s + offset_s
        if "full_code" in tables:
            full_s = tables.reference("full_code")
            short_s = first_known(short_s, np.trunc((full_s - offset_s) / scale_s) * scale_s + offset_s)
            self.reference_s = first_known(full_s, short_s)
        self.code_s = _best(
            tables,
            full_code=lambda seconds: seconds,
            short_code=lambda count: count * scale_s + offset_s,
            relative_code=lambda seconds: seconds + self.reference_s,
            short_relative_code=lambda count: count * 1e-11 + (2e-7 + short_s),
        )
        self.phase_cyc = _best(
            tables,
            full_phase=lambda cycles: cycles,
            short_relative_phase=lambda count: (count * 2.0**-40 + short_s) * layout.frequency_hz,
            relative_phase=lambda seconds: (seconds + self.reference_s) * layout.frequency_hz,
            short_phase=lambda count: self._unwrapped(count / 1024, layout),
        )

    def _unwrapped(self, wrapped_cyc: Floats, layout: SignalGrid) -> Floats:
        code_cyc = first_known(self.code_s, self.reference_s) * layout.frequency_hz
        wraps: Floats = np.round((code_cyc - wrapped_cyc) / _SHORT_PHASE_WRAP_CYC)
        return wrapped_cyc + wraps * _SHORT_PHASE_WRAP_CYC


class Cells(NamedTuple):
    """Which cells of an epoch's tables hold a measurement."""

    order: RowSelection
    has_code: Bools  # by slot and place


class TableReader(Struct, frozen=True):
    """All that decides how an epoch's table is read."""

    plan: TableLayout
    layout: SignalGrid
    generation: int  # of the firmware

    def ranges(self, table: Floats) -> Ranges:
        return Ranges(Tables(self.plan, [table]), self.layout, self.generation)

    def pattern(self, table: Floats) -> bytes:
        """Tables with the same pattern have the same `cells`. It is far quicker to find."""
        pattern = (abs(table) < _LARGEST_NUMBER).tobytes()
        if (rows := self.plan.rows.get("flags")) is not None:
            pattern += (_loop_flags(table.take(rows, axis=0)) & _RANGE_IS_PARTIAL).tobytes()
        return pattern

    def cells(self, table: Floats) -> Cells:
        tables, layout = Tables(self.plan, [table]), self.layout
        ranges = Ranges(tables, layout, self.generation)
        code_m = _code_m(ranges, _loop_flags(tables["flags"]))
        (measured,) = np.isfinite(np.fmax(code_m, ranges.phase_cyc).take(layout.order)).nonzero()
        cells = layout.order[measured]
        order = RowSelection(cells, layout.key[measured], layout.frequency_hz.take(cells))
        return Cells(order, np.isfinite(ranges.code_s[0]))

    @np.errstate(all="ignore")  # damaged floats may be huge
    def __call__(self, epochs: list[tuple[Floats, RowSelection]]) -> Measurements:
        """Unpacks the tables of several epochs."""
        tables, layout = Tables(self.plan, [table for table, _ in epochs]), self.layout
        ranges, loop = Ranges(tables, layout, self.generation), _loop_flags(tables["flags"])
        doppler = _best(
            tables,
            doppler=lambda count: count,
            relative_doppler=lambda count: (count + tables.reference("doppler")) * layout.to_first_ratio,
        )
        cn0_dbhz = _best(tables, fine_cn0=lambda count: count / 4, cn0=lambda count: count)
        # Only C/A has to find its preamble: the other signals are pilots or take their polarity from it.
        unresolved = (loop != 0) & (loop & (_PREAMBLE_FOUND | _PILOT_TRACKED) == 0)
        unresolved[:, 1:] = False
        cells = np.concatenate([order.rows + epoch * loop[0].size for epoch, (_, order) in enumerate(epochs)])
        values = _code_m(ranges, loop), ranges.phase_cyc, doppler * -1e-4, cn0_dbhz
        return Measurements(
            np.array([column.take(cells) for column in values]),
            LockTimes.counted(tables["lock"].take(cells), 1.0, _LOCK_SATURATED_S),
            unresolved.take(cells) * np.uint8(HALF_CYCLE_UNRESOLVED),
        )


def _code_m(ranges: Ranges, loop_flags: NDArray[np.uint16]) -> Floats:
    return np.where(loop_flags & _RANGE_IS_PARTIAL, np.nan, ranges.code_s * LIGHT_M_S)


def _loop_flags(numbers: Floats) -> NDArray[np.uint16]:
    return np.asarray(np.fmax(numbers, 0), np.uint16)
