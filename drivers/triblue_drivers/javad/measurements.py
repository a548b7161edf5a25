"""One epoch's GREIS measurement messages to an Epoch.

Where forms overlap, the more precise one is used. Messages after the receiver's end mark [::] count only for
quantities that were not sent before it.
"""

from collections.abc import Mapping

import numpy as np

from triblue_drivers.arrays import Floats
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, Epoch
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.javad.firmware import Firmware
from triblue_drivers.javad.satellites import SLOTS, Layout
from triblue_drivers.lock import LockWatch
from triblue_drivers.rows import RowOrder, make_epoch
from triblue_drivers.signals import LIGHT_M_S

# Each form's type, and its message ids by slot. A last id beyond the slots is the form's reference.
_FORMS = {
    "full_code": ("<f8", "RC R1 R2 R3 R5 Rl RX"),
    "short_code": ("<i4", "rc r1 r2 r3 r5 rl rx"),
    "relative_code": ("<f4", "CR 1R 2R 3R 5R lR"),
    "short_relative_code": ("<i2", "cr 1r 2r 3r 5r lr"),
    "full_phase": ("<f8", "PC P1 P2 P3 P5 Pl"),
    "short_phase": ("<u4", "pc p1 p2 p3 p5 pl"),
    "relative_phase": ("<f4", "CP 1P 2P 3P 5P lP"),
    "short_relative_phase": ("<i4", "cp 1p 2p 3p 5p lp"),
    "doppler": ("<i4", "DC D1 D2 D3 D5 Dl DX"),
    "relative_doppler": ("<i2", "0d 1d 2d 3d 5d ld"),
    "cn0": ("u1", "EC E1 E2 E3 E5 El"),
    "fine_cn0": ("u1", "CE 1E 2E 3E 5E lE"),
    "flags": ("<u2", "FC F1 F2 F3 F5 Fl"),
    "lock": ("<u2", "TC"),
    "elevation": ("i1", "EL"),
}
MESSAGES = {
    name.encode(): (form, row, np.dtype(kind))
    for form, (kind, names) in _FORMS.items()
    for row, name in enumerate(names.split())
}
END_MARK = b"::"
_QUANTITY = {name: (form.rpartition("_")[2], row) for name, (form, row, _) in MESSAGES.items()}
_NO_DATA = {form: 0 if "f" in kind else np.iinfo(kind).max for form, (kind, _) in _FORMS.items()}
_REFERENCE = len(SLOTS)
_SHORT_PHASE_WRAP_CYC = 2.0**22
_PREAMBLE_FOUND, _PILOT_TRACKED, _RANGE_IS_PARTIAL = 0x100, 0x400, 0x800


def _first_known(best: Floats, *others: Floats) -> Floats:
    for other in others:
        best = np.where(best == best, best, other)
    return best


class Tables:
    """The values of each form, with a row per slot and a column per place. NaN is no data."""

    def __init__(self, bodies: Mapping[bytes, bytes], places: int) -> None:
        self._absent = np.full((len(SLOTS) + 1, places), np.nan)
        self._tables: dict[str, Floats] = {}
        self.misfits = 0
        names = list(bodies)
        before_end = names[: names.index(END_MARK)] if END_MARK in bodies else names
        settled = {_QUANTITY.get(name) for name in before_end}
        for name in before_end + [n for n in names[len(before_end) :] if _QUANTITY.get(n) not in settled]:
            if name not in MESSAGES:
                continue
            body = bodies[name]
            form, row, kind = MESSAGES[name]
            if len(body) != places * kind.itemsize:
                self.misfits += 1
                continue
            if form not in self._tables:
                self._tables[form] = self._absent.copy()
            self._tables[form][row] = np.frombuffer(body, kind)
        for form, table in self._tables.items():
            table[table == _NO_DATA[form]] = np.nan

    def __contains__(self, form: str) -> bool:
        return form in self._tables

    def __getitem__(self, form: str) -> Floats:
        return self._tables.get(form, self._absent)[:_REFERENCE]

    def reference(self, form: str) -> Floats:
        """What the relative forms count from: the reference message, else the C/A value."""
        table = self._tables.get(form, self._absent)
        return _first_known(table[_REFERENCE], table[0])


class Ranges:
    """Code and phase as tables of seconds and cycles."""

    def __init__(self, tables: Tables, layout: Layout, firmware: Firmware) -> None:
        scale_s, offset_s = firmware.constants_s(layout)
        full_s, short = tables.reference("full_code"), tables.reference("short_code")
        short_s = _first_known(short, np.trunc((full_s - offset_s) / scale_s)) * scale_s + offset_s
        self.reference_s = _first_known(full_s, short_s)
        self.code_s = _first_known(
            tables["full_code"],
            tables["short_code"] * scale_s + offset_s,
            tables["relative_code"] + self.reference_s,
            tables["short_relative_code"] * 1e-11 + 2e-7 + short_s,
        )
        self.phase_cyc = _first_known(
            tables["full_phase"],
            (tables["short_relative_phase"] * 2.0**-40 + short_s) * layout.frequency_hz,
            (tables["relative_phase"] + self.reference_s) * layout.frequency_hz,
        )
        if "short_phase" in tables:
            wrapped_cyc = tables["short_phase"] / 1024
            code_cyc = _first_known(self.code_s, self.reference_s) * layout.frequency_hz
            wraps = np.round((code_cyc - wrapped_cyc) / _SHORT_PHASE_WRAP_CYC)
            self.phase_cyc = _first_known(self.phase_cyc, wrapped_cyc + wraps * _SHORT_PHASE_WRAP_CYC)


def to_epoch(time: GpsTime, tables: Tables, ranges: Ranges, layout: Layout, lock: LockWatch) -> Epoch:
    relative = tables["relative_doppler"] + tables.reference("doppler")
    doppler = _first_known(tables["doppler"], relative * layout.frequency_hz / layout.first_frequency_hz)
    cn0_dbhz = _first_known(tables["fine_cn0"] / 4, tables["cn0"])
    loop = np.fmax(tables["flags"], 0).astype(np.uint16)
    code_s = np.where(loop & _RANGE_IS_PARTIAL, np.nan, ranges.code_s)
    measured = (np.isfinite(code_s) | np.isfinite(ranges.phase_cyc)).take(layout.order)
    cells = layout.order[measured]
    # Only C/A has to find its preamble: the other signals are pilots or take their polarity from it.
    unresolved = (loop != 0) & (loop & (_PREAMBLE_FOUND | _PILOT_TRACKED) == 0)
    unresolved[1:] = False
    columns = code_s * LIGHT_M_S, ranges.phase_cyc, doppler * -1e-4, cn0_dbhz
    values = np.array([column.take(cells) for column in columns])
    order = RowOrder(cells, layout.key[measured], layout.frequency_hz.take(cells))
    flags = unresolved.take(cells) * np.uint8(HALF_CYCLE_UNRESOLVED)
    return make_epoch(time, order, values, values == values, tables["lock"].take(cells), flags, lock)
