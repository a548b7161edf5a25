"""The jumps of each satellite's modelled range.

The model jumps when a satellite gets a new ephemeris, or the antenna a new position. That epoch is modelled
both ways, and the difference is added to the satellite's shift. The model less its shift is continuous.
Without that, the phase clock's TDEV at 300 s is three times as large.

A new ephemeris's jump is also the operator's correction of the old one's drift. It is told apart, so that
the phase clock can let it in slowly.
"""

import math
from collections import defaultdict

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from triblue.geometry.site import Position
from triblue.geometry.sky import SkyView, modelled_range_m
from triblue.timing.clock.changes import MAX_GAP_S
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.gnsstime import GpsTime


class SatelliteModel(Struct):
    ephemeris: KeplerEphemeris
    position_m: Position
    shift_m: float = 0.0
    seen_s: float = 0.0  # GPS seconds


class ModelShifts:
    def __init__(self, stored: list[tuple[int, SatelliteModel]]) -> None:
        self._models = {satellite: replace(model) for satellite, model in stored}
        self._made_for: tuple[object, object] = None, None
        self._in_view: list[SatelliteModel] = []
        self._time_s = -math.inf
        self._shift_m: Floats = np.zeros(0)
        # Per satellite, the jump that a new ephemeris made at the latest epoch. None if there was none.
        self.corrections_m: Floats | None = None

    def update(
        self, time: GpsTime, satellites: Ints, code_m: Floats, view: SkyView, position_m: Position
    ) -> Floats:
        """The shift of each of these satellites. One that was away for long starts from zero."""
        time_s, self.corrections_m = time.total_s(), None
        same = view.ephemerides is self._made_for[0] and position_m == self._made_for[1]
        if not same or abs(time_s - self._time_s) > MAX_GAP_S:
            self._note_seen()
            self._renew(time, satellites.tolist(), code_m, view, position_m)
        self._time_s = time_s
        return self._shift_m

    def snapshot(self) -> list[tuple[int, SatelliteModel]]:
        self._note_seen()
        return [
            (satellite, replace(model))
            for satellite, model in self._models.items()
            if self._time_s - model.seen_s <= MAX_GAP_S
        ]

    def _note_seen(self) -> None:
        for model in self._in_view:
            model.seen_s = self._time_s

    def _renew(
        self, time: GpsTime, satellites: list[int], code_m: Floats, view: SkyView, position_m: Position
    ) -> None:
        time_s, models = time.total_s(), self._models
        in_view: dict[int, SatelliteModel] = {}  # by place among the satellites
        changed: dict[Position, dict[int, KeplerEphemeris]] = defaultdict(dict)  # by the old position
        for at, (satellite, ephemeris) in enumerate(zip(satellites, view.ephemerides, strict=True)):
            if isinstance(ephemeris, KeplerEphemeris):
                model = models.get(satellite)
                if model is None or abs(time_s - model.seen_s) > MAX_GAP_S:
                    model = models[satellite] = SatelliteModel(ephemeris, position_m)
                elif model.ephemeris is not ephemeris or model.position_m != position_m:
                    changed[model.position_m][at] = ephemeris
                in_view[at] = model
        self._made_for, self._in_view = (view.ephemerides, position_m), list(in_view.values())

        for old_position_m, new in changed.items():
            places = list(new)
            old = [in_view[at].ephemeris for at in places]
            old_m = modelled_range_m(old, time, code_m[places], old_position_m)
            if old != list(new.values()):
                moved = old_position_m != position_m
                here_m = modelled_range_m(old, time, code_m[places], position_m) if moved else old_m
                if self.corrections_m is None:
                    self.corrections_m = np.zeros(len(satellites))
                self.corrections_m[places] = view.modelled_m[places] - here_m
            for at, jump_m in zip(places, (view.modelled_m[places] - old_m).tolist(), strict=True):
                if math.isnan(jump_m):  # it has no code now, so the next epoch must try again
                    self._made_for = None, None
                else:
                    model = in_view[at]
                    model.ephemeris, model.position_m = new[at], position_m
                    model.shift_m += jump_m
        self._shift_m = np.array(
            [in_view[at].shift_m if at in in_view else 0.0 for at in range(len(satellites))]
        )
