"""Whether a signal's rolling RMS has risen well above its learned level on most satellites at once."""

import numpy as np

from triblue.alarms.board import Finding
from triblue.estimators.arcs.tracker import Arcs
from triblue_drivers.arrays import Bools, Floats, Ints

_MEMORY_S, _FEWEST_EPOCHS = 120.0, 8
_RAISE_RATIO, _CLEAR_RATIO, _SUSPECT_RATIO = 2.0, 1.6, 1.4
_FEWEST_SATELLITES = 4
_SMALLEST_RMS_M = 0.25
_LEAST_EXPERIENCE = 150.0  # in the noise model's weights: five satellites for five minutes
_NORMAL = Finding(False, "")


class MultipathLevel:
    def __init__(self) -> None:
        self._square_m2: Floats = np.zeros(1)  # per row; it starts at zero, so a new row cannot alarm
        self.finding = _NORMAL
        self.suspect: Bools = np.zeros(0, bool)  # by signal type: too high to be learned as usual

    def follow(self, arcs: Arcs) -> None:
        if arcs.rows:
            self._square_m2 = arcs.rows.carry(self._square_m2)

    def add(self, deviation_m: Floats, counted: Bools, span_s: float) -> None:
        change_m2 = (deviation_m * deviation_m - self._square_m2) * min(
            span_s / _MEMORY_S, 1 / _FEWEST_EPOCHS
        )
        self._square_m2 += np.where(counted, change_m2, 0.0)

    def judge(
        self, usual_m: Floats, watched: Bools, signal_type: Ints, type_names: list[str], experience: Floats
    ) -> None:
        """The first three are per row, the last two by signal type."""
        rms_m, types = np.sqrt(self._square_m2), len(type_names)
        ratio = rms_m / usual_m * (watched & (rms_m > _SMALLEST_RMS_M))
        self.finding, was_raised = _NORMAL, self.finding.present
        needed = np.maximum(np.bincount(signal_type, watched, types) * 0.6, _FEWEST_SATELLITES)
        learned = experience > _LEAST_EXPERIENCE
        self.suspect = learned & (np.bincount(signal_type, ratio > _SUSPECT_RATIO, types) >= needed)
        if not self.suspect.any():
            return
        high = ratio > (_CLEAR_RATIO if was_raised else _RAISE_RATIO)
        satellites = np.bincount(signal_type, high, types)
        worst = int((satellites / needed * learned).argmax())
        if learned[worst] and satellites[worst] >= needed[worst]:
            rows, name = high & (signal_type == worst), type_names[worst]
            self.finding = Finding(
                True,
                f"{name[0]} {name[1:]} is at {rms_m[rows].mean():.2f} m RMS on {rows.sum()} satellites, "
                f"where {usual_m[rows].mean():.2f} m is usual",
            )
