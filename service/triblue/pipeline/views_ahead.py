"""Models the ranges of a block's epochs as whole arrays, which gives the same at a fraction of the cost."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from triblue.estimators.arcs.tracker import Arcs
from triblue.geometry.site import Position
from triblue.geometry.sky import Sky, SkyView, choice_time_s
from triblue_drivers.gnsstime import GpsTime


class ViewsAhead:
    """For one block, during which the sky gets no new ephemeris."""

    def __init__(self, sky: Sky, block: Sequence[tuple[GpsTime, Arcs]]) -> None:
        self._sky, self._block = sky, block
        self._place = {id(arcs): at for at, (_, arcs) in enumerate(block)}
        self._position_m: Position | None = None
        self._rows = range(0)  # the places in the block that have been modelled last
        self._along: SkyView

    def has(self, arcs: Arcs) -> bool:
        return id(arcs) in self._place

    def view(self, arcs: Arcs, position_m: Position) -> SkyView:
        """Of the epoch with these arcs."""
        at = self._place[id(arcs)]
        if at not in self._rows or position_m != self._position_m:
            self._model_from(at, position_m)
        view = self._along.at(at - self._rows.start)
        return self._sky.completed(view, self._block[at][0], arcs.longest_code_m, position_m)

    def _model_from(self, first: int, position_m: Position) -> None:
        """For as long as satellites and ephemerides stay the same."""
        alike = _what_is_modelled(*self._block[first])
        run = list(takewhile(lambda epoch: _what_is_modelled(*epoch) == alike, self._block[first:]))
        week, satellites = run[0][0].week, run[0][1].layout.satellites
        tow_s = np.array([time.tow_s for time, _ in run])
        code_m = np.array([arcs.longest_code_m for _, arcs in run])
        self._along = self._sky.look_along(week, tow_s, satellites, code_m, position_m)
        self._rows, self._position_m = range(first, first + len(run)), position_m


def _what_is_modelled(time: GpsTime, arcs: Arcs) -> tuple[int, float, bytes]:
    return time.week, choice_time_s(time.total_s()), arcs.layout.satellites.tobytes()
