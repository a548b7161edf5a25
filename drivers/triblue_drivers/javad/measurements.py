"""The tables of one GREIS epoch to an Epoch. Where forms overlap, the more precise one is used."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Bools, Floats
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, Epoch
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.javad.firmware import Firmware
from triblue_drivers.javad.satellites import SignalGrid
from triblue_drivers.javad.tables import Tables, first_known
from triblue_drivers.signals import LIGHT_M_S
from triblue_drivers.stream.block import EpochBlock, Measurements
from triblue_drivers.stream.lock import LockTimes
from triblue_drivers.stream.rows import RowOrder

_LOCK_SATURATED_S = 65_534.0
_SHORT_PHASE_WRAP_CYC = 2.0**22
_PREAMBLE_FOUND, _PILOT_TRACKED, _RANGE_IS_PARTIAL = 0x100, 0x400, 0x800


def _best(tables: Tables, **from_form: Callable[[Floats], Floats]) -> Floats:
    """A quantity from whichever of its forms were sent, the first named being preferred."""
    sent = [convert(tables[form]) for form, convert in from_form.items() if form in tables]
    return first_known(*sent) if sent else tables[next(iter(from_form))]


class Ranges:
    """Code and phase as tables of seconds and cycles."""

    def __init__(self, tables: Tables, layout: SignalGrid, firmware: Firmware) -> None:
        scale_s, offset_s = firmware.constants_s(layout)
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
    """The cells of an epoch's tables that hold a measurement, in the epoch's order."""

    numbers: Floats  # rows of code, phase, Doppler count, C/N0, the tracking loop's flags and lock time
    is_first_slot: Bools


def to_epoch(
    time: GpsTime, tables: Tables, ranges: Ranges, layout: SignalGrid, block: EpochBlock[Cells]
) -> Epoch:
    doppler = _best(
        tables,
        doppler=lambda count: count,
        relative_doppler=lambda count: (count + tables.reference("doppler")) * layout.to_first_ratio,
    )
    cn0_dbhz = _best(tables, fine_cn0=lambda count: count / 4, cn0=lambda count: count)
    stacked = np.array([ranges.code_s, ranges.phase_cyc, doppler, cn0_dbhz, tables["flags"], tables["lock"]])
    numbers = stacked.reshape(len(stacked), -1).take(layout.order, axis=1)
    numbers[0] *= LIGHT_M_S
    numbers[0][_loop_flags(numbers[4]) & _RANGE_IS_PARTIAL != 0] = np.nan
    (measured,) = np.isfinite(np.fmax(numbers[0], numbers[1])).nonzero()
    cells = layout.order[measured]
    order = RowOrder(cells, layout.key[measured], layout.frequency_hz.take(cells))
    return block.add(time, order, Cells(numbers.take(measured, axis=1), cells < layout.places))


def unpack(epochs: list[Cells]) -> Measurements:
    numbers = np.concatenate([epoch.numbers for epoch in epochs], axis=1)
    is_first_slot = np.concatenate([epoch.is_first_slot for epoch in epochs])
    values, loop, lock_s = numbers[:4], _loop_flags(numbers[4]), numbers[5]
    values[2] *= -1e-4
    # Only C/A has to find its preamble: the other signals are pilots or take their polarity from it.
    unresolved = is_first_slot & (loop != 0) & (loop & (_PREAMBLE_FOUND | _PILOT_TRACKED) == 0)
    flags = unresolved * np.uint8(HALF_CYCLE_UNRESOLVED)
    return Measurements(values, LockTimes.counted(lock_s, 1.0, _LOCK_SATURATED_S), flags)


def _loop_flags(numbers: Floats) -> NDArray[np.uint16]:
    return np.asarray(np.fmax(numbers, 0), np.uint16)
