"""The jumps of each satellite's modelled range.

The model jumps when a satellite gets a new ephemeris, or the antenna a new position. That epoch is modelled
both ways, and the difference is added to the satellite's shift. The model less its shift is continuous.
Without that, the phase clock's TDEV at 300 s is three times as large.
"""

import math
from collections import defaultdict

import numpy as np
from msgspec import Struct

from triblue.geometry.site import Position
from triblue.geometry.sky import SkyView, modelled_range_m
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.gnsstime import GpsTime


class SatelliteModel(Struct):
    ephemeris: KeplerEphemeris
    position_m: Position
    shift_m: float = 0.0


class ModelShifts:
    def __init__(self, stored: dict[int, SatelliteModel]) -> None:
        self.models = dict(stored)
        self._made_for: tuple[object, object] = None, None
        self._shift_m: Floats = np.zeros(0)

    def update(
        self, time: GpsTime, satellites: Ints, code_m: Floats, view: SkyView, position_m: Position
    ) -> Floats:
        """The shift of each of these satellites."""
        if view.ephemerides is self._made_for[0] and position_m == self._made_for[1]:
            return self._shift_m
        ids, modelled_m = satellites.tolist(), view.modelled_m.tolist()
        changed: dict[Position, list[int]] = defaultdict(list)
        new: dict[int, KeplerEphemeris] = {}
        complete = True
        for at, (satellite, ephemeris) in enumerate(zip(ids, view.ephemerides, strict=True)):
            if not isinstance(ephemeris, KeplerEphemeris):
                continue
            old = self.models.get(satellite)
            if old is None:
                self.models[satellite] = SatelliteModel(ephemeris, position_m)
            elif old.ephemeris is not ephemeris or old.position_m != position_m:
                if math.isnan(modelled_m[at]):
                    complete = False
                else:
                    changed[old.position_m].append(at)
                    new[at] = ephemeris
        for old_position_m, places in changed.items():
            olds = [self.models[ids[at]] for at in places]
            ranges_m = modelled_range_m([old.ephemeris for old in olds], time, code_m[places], old_position_m)
            for at, old, range_m in zip(places, olds, ranges_m.tolist(), strict=True):
                shift_m = old.shift_m + modelled_m[at] - range_m
                self.models[ids[at]] = SatelliteModel(
                    new[at], position_m, shift_m if math.isfinite(shift_m) else 0.0
                )
        self._made_for = view.ephemerides if complete else None, position_m
        self._shift_m = np.array([self.models[each].shift_m if each in self.models else 0.0 for each in ids])
        return self._shift_m

    def forget_all_but(self, satellites: set[int]) -> None:
        """A satellite that rises again starts from zero."""
        self.models = {each: model for each, model in self.models.items() if each in satellites}
        self._made_for = None, None
