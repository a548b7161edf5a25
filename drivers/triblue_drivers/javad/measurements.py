"""The tables of one GREIS epoch to an Epoch. Where forms overlap, the more precise one is used."""

from collections.abc import Callable

import numpy as np

from triblue_drivers.arrays import Floats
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


def to_epoch(
    time: GpsTime, tables: Tables, ranges: Ranges, layout: SignalGrid, block: EpochBlock[Measurements]
) -> Epoch:
    doppler = _best(
        tables,
        doppler=lambda count: count,
        relative_doppler=lambda count: (count + tables.reference("doppler")) * layout.to_first_ratio,
    )
    cn0_dbhz = _best(tables, fine_cn0=lambda count: count / 4, cn0=lambda count: count)
    loop = np.fmax(tables["flags"], 0).astype(np.uint16)
    code_m = np.where(loop & _RANGE_IS_PARTIAL, np.nan, ranges.code_s * LIGHT_M_S)
    measured = np.isfinite(np.fmax(code_m, ranges.phase_cyc)).take(layout.order)
    cells = layout.order[measured]
    # Only C/A has to find its preamble: the other signals are pilots or take their polarity from it.
    flags = np.zeros(loop.shape, np.uint8)
    flags[0, (loop[0] != 0) & (loop[0] & (_PREAMBLE_FOUND | _PILOT_TRACKED) == 0)] = HALF_CYCLE_UNRESOLVED
    values = np.array([each.take(cells) for each in (code_m, ranges.phase_cyc, doppler * -1e-4, cn0_dbhz)])
    order = RowOrder(cells, layout.key[measured], layout.frequency_hz.take(cells))
    lock_times = LockTimes.counted(tables["lock"].take(cells), 1.0, _LOCK_SATURATED_S)
    return block.add(time, order, Measurements(values, lock_times, flags.take(cells)))
