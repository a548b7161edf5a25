"""Runs recordings through the daemon's pipeline, side by side in time, so that they share ephemerides."""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace as with_fields

from triblue.cggtts.cells import track_start_unix_s
from triblue.config.settings import DelaySettings, ReceiverSettings
from triblue.payloads.measurements import Satellites, Signals
from triblue.payloads.message import Message
from triblue.payloads.status import Status
from triblue.payloads.tracks import Track
from triblue.pipeline import Pipeline
from triblue.pipeline.links.epochs import EpochJoiner, EpochPairing, ReceiverEpoch
from triblue.pipeline.recording import recorded_events
from triblue.studies.compare.history import History, State
from triblue.studies.compare.phase_series import PhaseRecorder
from triblue.studies.compare.request import SYSTEM_ORDER, Filters
from triblue.studies.compare.side import Side
from triblue.studies.compare.zero_baseline import ZeroBaseline, unmodelled
from triblue.timing.difference.phase import Phases, phase_difference
from triblue.timing.difference.table import NO_IODE, Table, common_parts, difference
from triblue.timing.difference.verdict import SideEvidence
from triblue_drivers.ephemeris import Ephemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event
from triblue_drivers.gnsstime import TAG_LEAD_S, GpsTime

# With fewer common tracks than this, two recordings are compared over short windows.
_MIN_TRACKS = 2
_AFTER_BOTH_S = 0.06  # a new ephemeris must not come between the two sides of an epoch
_WINDOW_SHARE = 0.75  # of the epochs of the usual window, that a window needs
_MAX_RELEASED = 300  # more epochs than a counter holds back


class NoEphemerides(InputError):
    """A recording gives no time, and has nothing to model its ranges with."""


class Observed(NamedTuple):
    side: Side
    history: History


class Windows:
    """Averages paired epochs over windows of seconds or minutes, which stand in for scheduled tracks.

    A satellite's signal counts only if it lasts through the window: a drifting clock would bias it.
    """

    def __init__(self, length_s: float) -> None:
        self._length_s = length_s
        self._sums: defaultdict[str, dict[int, tuple[Table | None, int]]] = defaultdict(dict)

    def add(self, table: Table) -> None:
        sums = self._sums[table.system]
        window = int((table.time.total_s() + TAG_LEAD_S) // self._length_s)
        total, count = sums.get(window, (table, 0))
        sums[window] = _added(total, table) if total and count else total, count + 1

    def differences(self) -> list[Table]:
        """In order of time within each system. A table's time is the start of its window."""
        tables = []
        for sums in self._sums.values():
            usual = sorted(count for _, count in sums.values())[len(sums) // 2]
            tables += [
                replace(
                    total,
                    time=GpsTime.normalised(0, window * self._length_s),
                    time_ns=total.time_ns / count,
                    variance_ns2=total.variance_ns2 / count,  # multipath does not average out
                    elevation_deg=total.elevation_deg / count,
                )
                for window, (total, count) in sorted(sums.items())
                if total and count >= _WINDOW_SHARE * usual
            ]
        return tables


class PairedEpochs:
    """Pairs two pipelines' epochs, and keeps their windows and phases. Its attributes are for reading."""

    def __init__(self, filters: Filters, window_s: float | None, *, short: bool, zero_baseline: bool) -> None:
        self.windows = Windows(window_s) if window_s else None
        self.phases: defaultdict[str, PhaseRecorder] = defaultdict(lambda: PhaseRecorder(short=short))
        self.zero_baseline = ZeroBaseline() if zero_baseline else None
        self._filters = filters
        self._joiners = EpochJoiner(filters.mask_deg), EpochJoiner(filters.mask_deg)
        self._pairing = EpochPairing()
        if filters.system:
            self._keep_to([filters.system])

    def set_mask(self, side: int, mask_deg: float) -> None:
        self._joiners[side].mask_deg = mask_deg

    def add(self, side: int, half: Signals | Satellites, delays: DelaySettings) -> ReceiverEpoch | None:
        """Returns that side's epoch, once it has both halves."""
        epoch = self._joiners[side].add(unmodelled(half, delays) if self.zero_baseline else half)
        if epoch and (pair := self._pairing.add(side, epoch)):
            self._add_pair(*pair)
        return epoch

    def _add_pair(self, a: ReceiverEpoch, b: ReceiverEpoch) -> None:
        level_id = f"{a.calibration_id} {b.calibration_id}"
        if self.zero_baseline:
            b = self.zero_baseline.at_instant_of_a(a, b)
        for system in a.tables:
            if system in b.tables and (table := difference(a.tables[system], b.tables[system])):
                self._add(table, phase_difference(a.phases[system], b.phases[system]), level_id)

    def drop_windows(self, systems: Collection[str]) -> None:
        """There are enough scheduled tracks of these systems. None after the first of them is compared."""
        self.windows = None
        if not (self._filters.system or self._filters.sats or self._filters.codes):
            self._keep_to(SYSTEM_ORDER[: min(map(SYSTEM_ORDER.index, systems)) + 1])

    def _keep_to(self, systems: Iterable[str]) -> None:
        for joiner in self._joiners:
            joiner.keep_to(systems)

    def _add(self, table: Table, phases: Phases, level_id: str) -> None:
        if self.windows:
            self.windows.add(table)
        chosen: Table | None = table
        if sats := self._filters.sats:
            chosen, phases = table.where(np.isin(table.sats, sats)), phases.take(np.isin(phases.sats, sats))
        if chosen:
            self.phases[table.system].add(chosen, phases, level_id)


def _added(total: Table, table: Table) -> Table | None:
    total, table = common_parts(total, table)
    return replace(
        total,
        time_ns=total.time_ns + table.time_ns,
        variance_ns2=total.variance_ns2 + table.variance_ns2,
        elevation_deg=total.elevation_deg + table.elevation_deg,
        iode=np.where(table.iode == NO_IODE, NO_IODE, total.iode),
    ).where()


def observed_sides(
    recordings: Mapping[int, tuple[Path, ReceiverSettings]],
    paired: PairedEpochs | None,
    progress: Callable[[float], None] | None = None,
    *,
    windows_throughout: bool = False,
    quiet: bool = False,
) -> dict[int, Observed]:
    """By side, 0 or 1. `paired` keeps its windows until there are enough scheduled tracks, or throughout."""
    runs = {side: _Run(side, settings, paired) for side, (_, settings) in recordings.items()}
    streams = [
        _timed(
            side, recorded_events(path, settings, progress if side == min(recordings) else None, quiet=quiet)
        )
        for side, (path, settings) in recordings.items()
    ]

    def drop_windows_if_enough_tracks() -> None:
        if paired and paired.windows and not windows_throughout:
            shared = runs[0].side.lines.keys() & runs[1].side.lines.keys()
            if len({start_s for start_s, _, _ in shared}) >= _MIN_TRACKS:
                paired.drop_windows({sat[0] for _, sat, _ in shared})

    for _, side, event in heapq.merge(*streams, key=lambda each: each[0]):
        for run in runs.values() if isinstance(event, Ephemeris | Klobuchar) else [runs[side]]:
            if run.take(run.pipeline.handle(event)):
                drop_windows_if_enough_tracks()
    sides = {side: run.finished(recordings[side][0]) for side, run in runs.items()}
    drop_windows_if_enough_tracks()
    return sides


class _Run:
    def __init__(self, number: int, settings: ReceiverSettings, paired: PairedEpochs | None) -> None:
        self.pipeline, self.side, self._history = Pipeline(settings), Side(), History()
        self._number, self._paired = number, paired
        self._zero_baseline = bool(paired and paired.zero_baseline)
        self._has_times = False
        self._signals: Signals | None = None  # of the latest epoch, until its satellites come
        self._tied_seconds: deque[int] = deque(maxlen=_MAX_RELEASED)
        if self._zero_baseline:
            self.pipeline.pass_epochs_to(self._note_tied)

    def take(self, messages: Iterable[Message]) -> bool:
        """True if a track was among them."""
        before = len(self.side.lines)
        for _, payload, _ in messages:
            if isinstance(payload, Track):
                start_s, evidence = (
                    track_start_unix_s(payload),
                    SideEvidence.of_track(payload, self.side.signals),
                )
                self.side.add_lines({(start_s, row.sat, row.signal): row for row in payload.rows})
                self._history.add_signals(start_s, payload.system, evidence, of_track=True)
            elif isinstance(payload, Signals):
                self.side.signals |= {row.sat[0] + row.signal for row in payload.rows}
                self._signals = payload
            elif isinstance(payload, Satellites) and self._signals and self._gives_times(self._signals):
                self._take_epoch(self._signals, payload)
        return len(self.side.lines) > before

    def finished(self, path: Path) -> Observed:
        self.take(self.pipeline.finish())
        status = self.pipeline.status("streaming", None, {}).payload
        assert isinstance(status, Status)
        front = self.pipeline.front
        if not self._has_times:
            if self._zero_baseline:
                raise InputError(f"{path}: {front.counter.losses() or 'it has no epoch to compare'}")
            kind = InputError if front.sky.has_ephemerides else NoEphemerides
            raise kind(f"{path} gives {status.reason or 'no time: it needs ephemerides (--nav)'}")
        self.side.position_m = front.locator.position_m
        # The position cancels on one antenna.
        if front.locator.contradiction and not self._zero_baseline:
            self.side.warnings.append(front.locator.contradiction.message)
            self._history.doubt_position(front.evidence.position, front.settings.position)
        return Observed(self.side, self._history)

    def _gives_times(self, signals: Signals) -> bool:
        if not self._zero_baseline:
            return any(row.time_ns is not None and math.isfinite(row.time_ns) for row in signals.rows)
        # The bare codes serve, unless a counter has failed to put them on the lab's clock.
        return not self.pipeline.front.counter.in_use or round(signals.gps_tow_s) in self._tied_seconds

    def _note_tied(self, event: Event) -> None:
        if isinstance(event, Epoch):
            self._tied_seconds.append(round(event.time.tow_s))

    def _take_epoch(self, signals: Signals, sky: Satellites) -> None:
        front, time_s = self.pipeline.front, GpsTime(sky.gps_week, sky.gps_tow_s).unix_s()
        settings, level_id = front.settings, f"{sky.calibration_id} {front.settings.position}"
        self._has_times = True
        assert sky.evidence
        self._history.add_state(time_s, State(settings, front.counter.in_use, level_id, sky.evidence))
        if self._paired is None:
            return
        if front.setup:
            self._paired.set_mask(self._number, settings.mask_deg)
        self._paired.add(self._number, signals, settings.delays)
        epoch = self._paired.add(self._number, with_fields(sky, calibration_id=level_id), settings.delays)
        if epoch and self._paired.windows:
            for system, evidence in epoch.evidence.items():
                self._history.add_signals(time_s, system, evidence, of_track=False)


def _timed(side: int, events: Iterable[Event]) -> Iterator[tuple[float, int, Event]]:
    time_s = -math.inf
    for event in events:
        if isinstance(event, Epoch):
            time_s = event.time.total_s()
        yield time_s if isinstance(event, Epoch) else time_s + _AFTER_BOTH_S, side, event
