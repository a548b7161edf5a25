"""Models the ranges of a block's epochs as whole arrays, which costs a fraction of doing so one by one."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from triblue.estimators.arcs.tracker import Arcs
from triblue.geometry.path import TYPICAL_RANGE_M
from triblue.geometry.site import Position
from triblue.geometry.sky import Sky, SkyView, choice_time_s
from triblue_drivers.gnsstime import GpsTime


class ViewsAhead:
    """For one block, during which the sky gets no new ephemeris."""

    def __init__(self, sky: Sky, block: Sequence[tuple[GpsTime, Arcs]]) -> None:
        self._sky, self._block = sky, block
        self._place = {id(arcs): at for at, (_, arcs) in enumerate(block)}
        self._position_m: Position | None = None
        self._views: dict[int, SkyView] = {}  # by place in the block

    def view(self, arcs: Arcs, position_m: Position) -> SkyView:
        """Of the epoch with these arcs."""
        at = self._place[id(arcs)]
        if at not in self._views or position_m != self._position_m:
            self._position_m = position_m
            self._views = dict(enumerate(self._along(at, position_m), start=at))
        return self._views[at]

    def _along(self, first: int, position_m: Position) -> list[SkyView]:
        """For as long as satellites and ephemerides stay the same."""
        alike = _what_is_modelled(*self._block[first])
        run = list(takewhile(lambda epoch: _what_is_modelled(*epoch) == alike, self._block[first:]))
        week, satellites = run[0][0].week, run[0][1].layout.satellites
        tow_s = np.array([time.tow_s for time, _ in run])
        code_m = np.array([arcs.longest_code_m for _, arcs in run])
        has_code = np.isfinite(code_m)
        code_m[~has_code] = TYPICAL_RANGE_M
        view = self._sky.look_along(week, tow_s, satellites, code_m, position_m)
        return [view.at(row).only_with_code(has_code[row]) for row in range(len(run))]


def _what_is_modelled(time: GpsTime, arcs: Arcs) -> tuple[int, float, bytes]:
    return time.week, choice_time_s(time.total_s()), arcs.layout.satellites.tobytes()
