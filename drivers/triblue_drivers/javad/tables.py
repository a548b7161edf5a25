"""The forms of GREIS measurement messages, and one epoch's messages as a table of numbers for each form.

Messages after the receiver's end mark [::] count only for quantities that were not sent before it.
"""

from collections.abc import Mapping
from functools import lru_cache
from itertools import groupby

import numpy as np

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.javad.satellites import SLOTS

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
_NO_ROWS = np.full(_REFERENCE + 1, -1)


class TableLayout:
    """How measurement messages fill a table that has a row for each of them, and then an empty one."""

    def __init__(self, names: tuple[bytes, ...], places: int) -> None:
        """`names` are sorted by their type."""
        self._names, self._places = names, places
        self._runs: list[tuple[np.dtype, int, int]] = []  # of one type: it, the count and the first byte
        first_byte = 0
        for kind, run in groupby(MESSAGES[name][2] for name in names):
            count = len(list(run)) * places
            self._runs.append((kind, count, first_byte))
            first_byte += count * kind.itemsize
        self._empty_row = np.full(places, np.nan)
        self._no_data = np.repeat([*(_NO_DATA[MESSAGES[name][0]] for name in names), 0.0], places)
        # For each form that was sent: its row for each slot, and for the reference.
        self.rows: dict[str, Ints] = {}
        for row, name in enumerate(names):
            form, slot, _ = MESSAGES[name]
            self.rows.setdefault(form, _NO_ROWS.copy())[slot] = row

    def table(self, bodies: Mapping[bytes, bytes]) -> Floats:
        joined = b"".join([bodies[name] for name in self._names])
        numbers = np.concatenate([*(np.frombuffer(joined, *run) for run in self._runs), self._empty_row])
        numbers[numbers == self._no_data] = np.nan
        return numbers.reshape(len(self._names) + 1, self._places)


_plan_for = lru_cache(maxsize=64)(TableLayout)


@lru_cache(maxsize=64)
def plan_of(names: tuple[bytes, ...], lengths: tuple[int, ...], places: int) -> tuple[TableLayout, bool]:
    """Also whether a message is left out because its length is not that of the index."""
    end = names.index(END_MARK) if END_MARK in names else len(names)
    settled = {_QUANTITY.get(name) for name in names[:end]}
    fits = {
        name: length == places * MESSAGES[name][2].itemsize
        for position, (name, length) in enumerate(zip(names, lengths, strict=True))
        if name in MESSAGES and not (position > end and _QUANTITY[name] in settled)
    }
    used = sorted(filter(fits.get, fits), key=lambda name: MESSAGES[name][2].str)
    return _plan_for(tuple(used), places), not all(fits.values())


def first_known(best: Floats, *others: Floats) -> Floats:
    for other in others:
        best = np.where(np.isnan(best), other, best)
    return best


class Tables:
    """The values of each form by epoch, slot and place. NaN is no data."""

    def __init__(self, plan: TableLayout, tables: list[Floats]) -> None:
        self._rows, self._all = plan.rows, np.array(tables)

    def __contains__(self, form: str) -> bool:
        return form in self._rows

    def __getitem__(self, form: str) -> Floats:
        return self._all.take(self._rows.get(form, _NO_ROWS)[:_REFERENCE], axis=1)

    def reference(self, form: str) -> Floats:
        """What the relative forms count from, as one slot: the reference message, else the C/A value."""
        first, *_, reference = self._rows.get(form, _NO_ROWS).tolist()
        own = self._all[:, first, None]
        return own if reference < 0 else first_known(self._all[:, reference, None], own)
