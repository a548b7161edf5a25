"""Keeps a satellite in a link while one receiver has its new ephemeris and the other not yet.

Under two ephemerides a satellite's errors do not cancel. Galileo's change every ten minutes, and its two
messages bring them minutes apart, which would often leave too few satellites. Each receiver publishes by how
much a new ephemeris moved its model, so the difference can be taken back to the last common one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from triblue.timing.difference.reduced import Reduced
from triblue.timing.difference.table import NO_IODE, Table
from triblue_drivers.signals import SATELLITE_NAMES, satellite_of

_MAX_STEP_S = 130.0  # after a longer absence a receiver may have begun its shifts anew
_MAX_BRIDGED_S = 900.0  # two ephemerides part by centimetres in this time


class _Common(NamedTuple):
    """A satellite since it last had one ephemeris on both sides."""

    since_s: float
    iode: int
    shift_ns: float  # of the models, A less B, at the latest epoch
    moved_ns: float  # what new ephemerides have added to that since


class EphemerisBridge:
    """For one system."""

    def __init__(self) -> None:
        self._satellites: dict[str, _Common] = {}
        self._time_s = 0.0
        self._positions: object = None

    def bridged(self, table: Table, carriers: Reduced, positions: object) -> Table:
        """Both are A less B at one epoch. New `positions` move the models too, and that must stay."""
        time_s, earlier = table.time.total_s(), self._satellites
        if not 0 < time_s - self._time_s <= _MAX_STEP_S:
            earlier = {}
        sats = SATELLITE_NAMES[satellite_of(carriers.key)].tolist()
        shifts_ns = dict(zip(sats, carriers.model_shift_ns[0].tolist(), strict=True))
        same_place, self._satellites = positions == self._positions, {}
        self._time_s, self._positions = time_s, positions
        for sat, iode in zip(table.sats, table.iode.tolist(), strict=True):
            shift_ns, common = shifts_ns.get(sat, np.nan), earlier.get(sat)
            if iode != NO_IODE:
                self._satellites[sat] = _Common(time_s, iode, shift_ns, 0.0)
            elif common and same_place and time_s - common.since_s <= _MAX_BRIDGED_S:
                moved_ns = common.moved_ns + shift_ns - common.shift_ns
                # An earlier release tells no shifts.
                if abs(moved_ns) > 0:
                    self._satellites[sat] = common._replace(shift_ns=shift_ns, moved_ns=moved_ns)
        if not any(common.moved_ns for common in self._satellites.values()):
            return table
        commons = [self._satellites.get(sat, _Common(time_s, NO_IODE, 0.0, 0.0)) for sat in table.sats]
        return replace(
            table,
            time_ns=table.time_ns + np.array([[common.moved_ns] for common in commons]),
            iode=np.array([common.iode for common in commons]),
        )
