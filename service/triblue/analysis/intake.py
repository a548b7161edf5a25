"""Reads a recording once: cuts it into arcs by the live rules, and keeps its orbits and its position."""

import math
from array import array

import numpy as np

from triblue.analysis.samples import SampleStore
from triblue.estimators.arcs.tracker import ArcTracker
from triblue.geometry.position.locator import StationLocator
from triblue.geometry.site import Position
from triblue.geometry.sky import Sky
from triblue_drivers.arrays import Floats
from triblue_drivers.ephemeris import Ephemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition, Event, Notice, ReceiverInfo
from triblue_drivers.gnsstime import SAME_EPOCH_S

# Directions need neither every ephemeris nor a position better than a kilometre.
_EPHEMERIS_STEP_S = 7200
_SEARCHING_STEP_S, _LOCATED_STEP_S = 10.0, 3600.0


class Intake:
    """`add` every event, then `finish`."""

    def __init__(self, samples: SampleStore, position_m: Position | None) -> None:
        self.samples = samples
        self.locator = StationLocator(position_m)
        self.receiver = ReceiverInfo()
        self.notices: list[str] = []
        self.clock_steps = 0
        self._times_s = array("d")
        self._arcs = ArcTracker()
        self._current_sky = Sky()
        self._ephemerides: dict[tuple[str, float], Ephemeris] = {}
        self._epoch: Epoch | None = None
        self._located_at_s = -math.inf

    def add(self, event: Event) -> None:
        if isinstance(event, Epoch):
            self._add_epoch(event)
        elif isinstance(event, Ephemeris):
            self._current_sky.add(event)
            slot = event.sat, event.toe.total_s() // _EPHEMERIS_STEP_S
            if event.healthy or slot not in self._ephemerides:
                self._ephemerides[slot] = event
        elif isinstance(event, Klobuchar):
            self._current_sky.add(event)
        elif isinstance(event, AntennaPosition):
            self.locator.add(event)
        elif isinstance(event, ReceiverInfo):
            self.receiver = event
        elif isinstance(event, Notice):
            self.notices.append(event.message)

    def finish(self) -> tuple[Floats, Sky]:
        """Each epoch's GPS seconds since 1980, and the orbits of the whole recording."""
        self.samples.flush()
        if self._epoch:
            self.locator.update(self._epoch, self._current_sky)
        sky = Sky()
        for ephemeris in self._ephemerides.values():
            sky.add(ephemeris)
        return np.frombuffer(self._times_s), sky

    def _add_epoch(self, epoch: Epoch) -> None:
        # A receiver may send one epoch in two formats.
        if not len(epoch.key) or (self._epoch and abs(epoch.time.since(self._epoch.time)) < SAME_EPOCH_S):
            return
        self._epoch, time_s = epoch, epoch.time.total_s()
        self._times_s.append(time_s)
        arcs = self._arcs.update(epoch)
        self.samples.add(arcs, epoch.pseudorange_m > 0, epoch.cn0_dbhz)
        self.clock_steps += arcs.clock_step is not None
        step_s = _LOCATED_STEP_S if self.locator.position_m else _SEARCHING_STEP_S
        if self._current_sky.has_ephemerides and abs(time_s - self._located_at_s) >= step_s:
            self._located_at_s = time_s
            self.locator.update(epoch, self._current_sky)
