"""The paper's first experiment on a whole recording: events in, an Analysis out."""

import math
import tempfile
from array import array
from collections.abc import Iterable
from itertools import groupby

import numpy as np

from triblue.analysis.gain import combinations
from triblue.analysis.notes import notes
from triblue.analysis.results import Analysis
from triblue.analysis.samples import SampleStore
from triblue.analysis.statistics import SystemStatistics
from triblue.analysis.system import SystemAnalyser
from triblue.geometry.sky import Sky
from triblue.pipeline.front_end import FrontEnd
from triblue.settings import ReceiverSettings
from triblue_drivers.arrays import Floats
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import IDS_PER_SYSTEM, SATELLITE_NAMES, satellite_id

_SPOOL_IN_MEMORY_BYTES = 32 * 10**6
_MAX_SEPARATING_INTERVAL_S = 10.0  # six epochs to the 60 s average take out most of the noise
_EPHEMERIS_STEP_S = 7200  # directions need no more than one ephemeris in this long


class _Intake:
    """Reads a recording once. The front end forgets past orbits, so those of the whole span are kept here."""

    def __init__(self, events: Iterable[Event], settings: ReceiverSettings, samples: SampleStore) -> None:
        self.front_end = FrontEnd(settings, rough_position=True)
        self.clock_steps = 0
        times_s = array("d")
        ephemerides: dict[tuple[str, float], Ephemeris] = {}
        for event in events:
            for tracked in self.front_end.add(event):
                times_s.append(tracked.epoch.time.total_s())
                samples.add(tracked.arcs, tracked.epoch.pseudorange_m > 0, tracked.epoch.cn0_dbhz)
                self.clock_steps += tracked.arcs.clock_step is not None
            if isinstance(event, Ephemeris):
                slot = event.sat, event.toe.total_s() // _EPHEMERIS_STEP_S
                if event.healthy or slot not in ephemerides:
                    ephemerides[slot] = event
        self.front_end.finish()
        samples.flush()
        self.times_s = np.frombuffer(times_s)  # of each epoch, in GPS seconds since 1980
        self.sky = Sky()
        for ephemeris in ephemerides.values():
            self.sky.add(ephemeris)


def analyse(
    events: Iterable[Event],
    name: str,
    settings: ReceiverSettings,
    sat: str | None = None,
    pass_number: int | None = None,
) -> tuple[Analysis, list[SystemStatistics]]:
    """The results, and the statistics that figures are drawn from. `pass_number` counts from 1."""
    with tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY_BYTES) as spool:
        samples = SampleStore(spool, satellite_id(sat) if sat else None)
        intake = _Intake(events, settings, samples)
        times_s, front_end = intake.times_s, intake.front_end
        if not samples.satellites:
            seen = " ".join(SATELLITE_NAMES[sorted(samples.seen)])
            raise InputError(f"{name} has no pseudorange" + f" of {sat}, only of {seen}" * bool(seen))
        analyser = SystemAnalyser(
            samples, times_s, intake.sky, front_end.locator.position_m, settings.mask_deg
        )
        by_system = groupby(samples.satellites, lambda satellite: satellite // IDS_PER_SYSTEM)
        systems = [analyser.analyse(list(satellites), pass_number) for _, satellites in by_system]
    systems = [each for each in systems if each.satellites]
    if not systems:
        what = f"{sat} never is" if sat else "no satellite is"
        raise InputError(f"{name}: {what} above the mask of {settings.mask_deg:g}°: lower --mask")
    interval_s, gaps, missing_epochs = _continuity(times_s)
    separated = interval_s <= _MAX_SEPARATING_INTERVAL_S
    analysis = Analysis(
        file=name,
        receiver=front_end.info.model,
        start=GpsTime.normalised(0, float(times_s.min())).iso_utc(),
        end=GpsTime.normalised(0, float(times_s.max())).iso_utc(),
        epochs=len(times_s),
        missing_epochs=missing_epochs,
        gaps=gaps,
        interval_s=interval_s,
        separated=separated,
        clock_steps=intake.clock_steps,
        mask_deg=settings.mask_deg,
        position_m=front_end.locator.position_m,
        sat=sat,
        signals=[signal for each in systems for signal in each.signals()],
        correlation=[each.correlation() for each in systems],
        blue=[
            combination
            for each in systems
            for combination in combinations(
                each.system, each.names, each.total, each.multipath if separated else None
            )
        ],
        satellites=[satellite for each in systems for satellite in each.satellites],
        notes=[],
        warnings=list(front_end.notices),
    )
    analysis.notes += notes(analysis, analyser, front_end.info, pass_number)
    return analysis, systems


def _continuity(times_s: Floats) -> tuple[float, int, int]:
    """The usual interval, the number of gaps, and the epochs that would fill them."""
    steps_s = np.sort(np.diff(np.unique(times_s)))
    if not len(steps_s):
        return math.nan, 0, 0
    interval_s = float(steps_s[(len(steps_s) - 1) // 2])
    interval_s = round(interval_s, 2) or interval_s
    missing = np.maximum(np.rint(steps_s / interval_s) - 1, 0)
    return interval_s, int(np.count_nonzero(missing)), int(missing.sum())
