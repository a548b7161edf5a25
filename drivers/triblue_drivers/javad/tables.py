"""The forms of GREIS measurement messages, and one epoch's messages as a table of numbers for each form.

Messages after the receiver's end mark [::] count only for quantities that were not sent before it.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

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
_ROWS = _REFERENCE + 1


class _Plan(NamedTuple):
    """How a list of messages fills the tables, which lie one below the other."""

    first_row: dict[str, int]
    by_type: list[tuple[np.dtype, list[bytes], Ints]]
    no_data: Floats
    with_reference: set[str]
    misfits: int


@lru_cache(maxsize=64)
def _plan(names: tuple[bytes, ...], lengths: tuple[int, ...], places: int) -> _Plan:
    end = names.index(END_MARK) if END_MARK in names else len(names)
    settled = {_QUANTITY.get(name) for name in names[:end]}
    first_row: dict[str, int] = {}
    rows: dict[np.dtype, dict[bytes, int]] = defaultdict(dict)
    with_reference, misfits = set(), 0
    for position, (name, length) in enumerate(zip(names, lengths, strict=True)):
        if name not in MESSAGES or (position > end and _QUANTITY[name] in settled):
            continue
        form, row, kind = MESSAGES[name]
        if length != places * kind.itemsize:
            misfits += 1
            continue
        rows[kind][name] = first_row.setdefault(form, _ROWS * len(first_row)) + row
        if row == _REFERENCE:
            with_reference.add(form)
    by_type = [(kind, list(each), np.array(list(each.values()))) for kind, each in rows.items()]
    no_data = np.repeat([_NO_DATA[form] for form in first_row] + [0], _ROWS).astype(float)[:, None]
    return _Plan(first_row, by_type, no_data, with_reference, misfits)


def first_known(best: Floats, *others: Floats) -> Floats:
    for other in others:
        best = np.where(np.isnan(best), other, best)
    return best


class Tables:
    """The values of each form, with a row per slot and a column per place. NaN is no data."""

    def __init__(self, bodies: Mapping[bytes, bytes], places: int) -> None:
        self._plan = plan = _plan(tuple(bodies), tuple(map(len, bodies.values())), places)
        # The last table stays empty, for the forms that were not sent.
        self._all = np.full((len(plan.no_data), places), np.nan)
        for kind, names, rows in plan.by_type:
            joined = b"".join([bodies[name] for name in names])
            self._all[rows] = np.frombuffer(joined, kind).reshape(len(rows), places)
        self._all[self._all == plan.no_data] = np.nan

    @property
    def misfits(self) -> int:
        """How many messages were left out because their length is not that of the index."""
        return self._plan.misfits

    def __contains__(self, form: str) -> bool:
        return form in self._plan.first_row

    def __getitem__(self, form: str) -> Floats:
        first = self._plan.first_row.get(form, -_ROWS)
        return self._all[first : first + _REFERENCE]

    def reference(self, form: str) -> Floats:
        """What the relative forms count from: the reference message, else the C/A value."""
        first = self._plan.first_row.get(form, -_ROWS)
        own: Floats = self._all[first]
        return first_known(self._all[first + _REFERENCE], own) if form in self._plan.with_reference else own
