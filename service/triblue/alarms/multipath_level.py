"""Whether the multipath of many satellites at once is too high: against its past, or for any site.

A signal's level has risen if its RMS of the last two minutes is well above what was learned as usual, on most
satellites. That cannot tell of a site that was bad from the first day. So a site is also poor, whatever its
past, while many satellites have errors that no sound installation has.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue.alarms import multipath_words as words
from triblue.alarms.board import Finding
from triblue.estimators.arcs.layout import Layout
from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.row_state import RowState
from triblue_drivers.arrays import Bools, Floats, Ints

_MEMORY_S, _MIN_MEMORY_EPOCHS = 120.0, 8
_MIN_SATELLITES = 4  # fewer may have their ordinary setting at the same time

# Against the usual RMS. A suspect signal is on its way to an alarm, and must not be learned as usual.
_RAISE_RATIO, _CLEAR_RATIO, _SUSPECT_RATIO = 2.0, 1.6, 1.4
_MIN_RISEN_SHARE = 0.6  # of the signal's satellites
_MIN_RISEN_RMS_M = 0.25  # under a nanosecond is no harm, however quiet the receiver was
_MIN_EXPERIENCE = 150.0  # in the noise model's weights: five satellites for five minutes

# Under trees, 30 to 50% of the satellites have a signal over this RMS. Under open sky under 10% usually
# have, on the noisiest receivers that were tried.
_POOR_RMS_M = 2.0
_RAISE_POOR_SHARE, _CLEAR_POOR_SHARE = 0.25, 0.15
_POOR_MEMORY_S = 1200.0  # the share is averaged over this time, in which the satellites' luck evens out
_MIN_SKY = 8  # satellites; the share is of at least this many, so that one alone cannot raise it
_NORMAL = Finding(False, "")


class StoredLevel(Struct):
    """A poor site stays so across a restart."""

    poor_share: float = 0.0
    poor_message: str = ""  # empty while the site is not poor
    began_iso: str = ""


class _RunningMean(NamedTuple):
    square_m2: Floats


class MultipathLevel:
    """Its public attributes are for reading."""

    def __init__(self, stored: StoredLevel | None = None) -> None:
        stored = stored or StoredLevel()
        self._square = RowState(_RunningMean)  # it starts at zero, so a new row cannot alarm
        self._judged_s: float | None = None
        self._poor_share, self._began_iso = stored.poor_share, stored.began_iso
        self._poor, self._risen = bool(stored.poor_message), False
        self.finding = Finding(self._poor, stored.poor_message)
        self.suspect: Bools = np.zeros(0, bool)  # by signal type: too high to be learned as usual

    def follow(self, arcs: Arcs) -> None:
        self._square.follow(arcs.rows)

    def add(self, deviation_m: Floats, counted: Bools, span_s: float) -> None:
        (square_m2,) = self._square.parts
        gain = min(span_s / _MEMORY_S, 1 / _MIN_MEMORY_EPOCHS)
        np.add(square_m2, (deviation_m * deviation_m - square_m2) * gain, out=square_m2, where=counted)

    def judge(
        self,
        time_s: float,
        iso: str,
        layout: Layout,
        *,
        usual_m: Floats,
        watched: Bools,
        direction_deg: Floats,
        signal_type: Ints,
        type_names: list[str],
        experience: Floats,
    ) -> None:
        """The last two are by signal type, and the other arrays per row."""
        rms_m = np.sqrt(self._square.parts.square_m2) * watched
        risen = self._risen_rows(rms_m, usual_m, watched, signal_type, experience > _MIN_EXPERIENCE)
        poor = self._poor_rows(time_s, rms_m, watched, layout)
        if not (self._poor or self._risen):
            self.finding = _NORMAL
            return
        if not self.finding.present:
            self._began_iso = iso
        rows = poor if self._poor else risen
        if not rows.any():
            return
        satellites = len(np.unique(layout.satellite_index[rows]))
        size = f"{rms_m[rows].mean():.2f} m RMS on {satellites} satellites"
        where = f"{words.bands(layout.frequency_hz[rows])}{words.direction(*direction_deg[:, rows])}"
        if self._poor:
            what = f"the site is poor for timing, with multipath of {size}"
        else:
            name = type_names[signal_type[rows][0]]
            what = f"{name[0]} {name[1:]} is at {size}, where {usual_m[rows].mean():.2f} m is usual"
        self.finding = Finding(True, f"{what}: {where}, {words.since(self._began_iso)}")

    def snapshot(self) -> StoredLevel:
        return StoredLevel(self._poor_share, self.finding.message if self._poor else "", self._began_iso)

    def _risen_rows(
        self, rms_m: Floats, usual_m: Floats, watched: Bools, signal_type: Ints, learned: Bools
    ) -> Bools:
        """Those of the signal type that has risen most."""
        types, ratio = len(learned), rms_m / usual_m * (rms_m > _MIN_RISEN_RMS_M)
        needed = np.maximum(np.bincount(signal_type, watched, types) * _MIN_RISEN_SHARE, _MIN_SATELLITES)
        self.suspect = learned & (np.bincount(signal_type, ratio > _SUSPECT_RATIO, types) >= needed)
        high = ratio > (_CLEAR_RATIO if self._risen else _RAISE_RATIO)
        excess = np.bincount(signal_type, high, types) / needed * learned
        self._risen = bool(excess.max() >= 1)
        rows: Bools = high & (signal_type == excess.argmax())
        return rows

    def _poor_rows(self, time_s: float, rms_m: Floats, watched: Bools, layout: Layout) -> Bools:
        rows = rms_m > _POOR_RMS_M
        poor, seen = np.logical_or.reduceat([rows, watched], layout.first_row, 1).sum(axis=1).tolist()
        # A gap in the data is no evidence, so one judgement counts for half the memory at most.
        gain = min((time_s - (self._judged_s or time_s)) / _POOR_MEMORY_S, 0.5)
        self._poor_share += (poor / max(seen, _MIN_SKY) - self._poor_share) * gain
        self._poor = self._poor_share > (_CLEAR_POOR_SHARE if self._poor else _RAISE_POOR_SHARE)
        self._judged_s = time_s
        return rows
