"""Reads a recording once, and holds its code minus carrier and its orbits for the analysis."""

import math
import tempfile
from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby

import numpy as np

from triblue.config.settings import ReceiverSettings
from triblue.geometry.sky import Sky
from triblue.pipeline.front_end import FrontEnd, tracked_epochs
from triblue.studies.analyze.samples import SampleStore
from triblue_drivers.arrays import Floats
from triblue_drivers.ephemeris import Broadcast, Ephemeris
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event
from triblue_drivers.gnsstime import GpsTime, usual_interval_s
from triblue_drivers.signals import IDS_PER_SYSTEM, SATELLITE_NAMES, satellite_id

_SPOOL_IN_MEMORY_BYTES = 8 * 10**6
_EPHEMERIS_STEP_S = 7200  # directions need no more than one ephemeris in this long


class EpochIntake:
    """The front end forgets past orbits, so those of the whole span are kept here."""

    def __init__(
        self, events: Iterable[Event], name: str, settings: ReceiverSettings, samples: SampleStore
    ) -> None:
        self.name, self.samples = name, samples
        self.front_end = FrontEnd(settings, rough_position=True)
        self.clock_steps = 0
        times_s = array("d")
        self._ephemerides: dict[tuple[str, float], Ephemeris] = {}
        for tracked in tracked_epochs(self.front_end, events, self._keep):
            times_s.append(tracked.epoch.time.total_s())
            samples.add(tracked.arcs, tracked.epoch.pseudorange_m > 0, tracked.epoch.cn0_dbhz)
            self.clock_steps += tracked.arcs.clock_step is not None
        samples.flush()
        self.times_s = np.frombuffer(times_s)  # of each epoch, in GPS seconds since 1980
        self.interval_s, self.gaps, self.missing_epochs = _continuity(self.times_s)
        self.sky = Sky()
        for ephemeris in self._ephemerides.values():
            self.sky.add(ephemeris)

    @property
    def start(self) -> str:
        return GpsTime.normalised(0, float(self.times_s.min())).iso_utc()

    @property
    def end(self) -> str:
        return GpsTime.normalised(0, float(self.times_s.max())).iso_utc()

    def systems(self) -> list[list[int]]:
        """The satellites of each."""
        by_system = groupby(self.samples.satellites, lambda satellite: satellite // IDS_PER_SYSTEM)
        return [list(satellites) for _, satellites in by_system]

    def _keep(self, broadcast: Broadcast) -> None:
        if isinstance(broadcast, Ephemeris):
            slot = broadcast.sat, broadcast.toe.total_s() // _EPHEMERIS_STEP_S
            if broadcast.healthy or slot not in self._ephemerides:
                self._ephemerides[slot] = broadcast


@contextmanager
def taken_in(
    events: Iterable[Event], name: str, settings: ReceiverSettings, sat: str | None
) -> Iterator[EpochIntake]:
    """Raises InputError if there is no code, or none of `sat`."""
    with tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY_BYTES) as spool:
        samples = SampleStore(spool, satellite_id(sat) if sat else None)
        intake = EpochIntake(events, name, settings, samples)
        if not samples.satellites:
            seen = " ".join(SATELLITE_NAMES[sorted(samples.seen)])
            only = f" of {sat}, only of {seen}" if seen else ""
            raise InputError(f"{name} has no pseudorange{only}")
        yield intake


def _continuity(times_s: Floats) -> tuple[float, int, int]:
    """The usual interval, the number of gaps, and the epochs that would fill them."""
    steps_s = np.diff(np.unique(times_s))
    if not len(steps_s):
        return math.nan, 0, 0
    interval_s = usual_interval_s(steps_s)
    missing = np.maximum(np.rint(steps_s / interval_s) - 1, 0)
    return interval_s, int(np.count_nonzero(missing)), int(missing.sum())
