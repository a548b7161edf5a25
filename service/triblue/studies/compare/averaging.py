"""Keeps what a comparison needs of two recordings' paired epochs: tracks or windows, and the phase."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from triblue.cggtts.schedule import TRACK_S, running_or_next_gps_s
from triblue.studies.compare.phase_series import PhaseRecorder
from triblue.studies.compare.request import SYSTEM_ORDER, Request
from triblue.studies.pairs.history import SideHistory
from triblue.studies.pairs.placing import Placed
from triblue.timing.difference.averages import Average, Averager, Spans, StrayWatch
from triblue.timing.difference.reduced import Reduced, carrier_difference
from triblue.timing.difference.table import Table
from triblue.timing.difference.verdict import SideEvidence
from triblue.timing.difference.zero_baseline import OneAntennaCheck
from triblue_drivers.arrays import Bools
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import SATELLITE_NAMES, satellite_of

USUAL_WINDOW_S = 60.0
MIN_TRACKS = 2  # with fewer common tracks, two recordings are compared over short windows
_WINDOW_SHARE = 0.75  # of the epochs of the usual window, that a window needs
_MAX_HELD_STEPS = 4  # of ten minutes each; a first track has ended by then


class _PhaseStep(NamedTuple):
    codes: Reduced
    carriers: Reduced
    level_id: str
    short: bool


class AveragedDifferences:
    """A less B over tracks or windows. A table's time is the start of its span."""

    def __init__(self, spans: Spans, difference: Callable[[Table, Table], Table | None]) -> None:
        self.spans, self._difference = spans, difference
        self._averagers: dict[str, tuple[Averager, Averager]] = {}
        self._tables: defaultdict[str, list[tuple[Table, int]]] = defaultdict(list)  # with their epochs
        self._mask_deg = 0.0

    def add(self, system: str, a: Reduced, b: Reduced, stray: Bools, mask_deg: float) -> list[Table]:
        """Returns those that have ended."""
        of_a, of_b = self._averagers.setdefault(system, (Averager(self.spans), Averager(self.spans)))
        self._mask_deg = mask_deg
        # B's rows take A's tags, so that both sides put each epoch into the same span.
        return self._keep(system, of_a.add(a, stray), of_b.add(b._replace(time_s=a.time_s), stray))

    def finish(self) -> list[Table]:
        """All of them, in order of time within each system."""
        for system, (of_a, of_b) in self._averagers.items():
            self._keep(system, of_a.finish(), of_b.finish())
        tables = []
        for counted in self._tables.values():
            usual = sorted(epochs for _, epochs in counted)[len(counted) // 2]
            needed = _WINDOW_SHARE * usual if self.spans.shortest_track_s is None else 0
            whole = {table.time: table for table, epochs in counted if epochs >= needed}
            tables += [whole[time] for time in sorted(whole)]
        return tables

    def _keep(self, system: str, a: Average | None, b: Average | None) -> list[Table]:
        if not (a and b):
            return []
        times = [GpsTime.normalised(0, start_s) for start_s in a.codes.time_s.tolist()]
        tables_a, tables_b = (side.codes.above(self._mask_deg).tables(times) for side in (a, b))
        ended = []
        for of_a, of_b, epochs in zip(tables_a, tables_b, a.epochs.tolist(), strict=True):
            if of_a and of_b and (table := self._difference(of_a, of_b)):
                self._tables[system].append((table, epochs))
                ended.append(table)
        return ended


class PairedEpochs:
    """Its public attributes are for reading."""

    def __init__(self, request: Request, histories: tuple[SideHistory, SideHistory]) -> None:
        self.phases: dict[str, PhaseRecorder] = {}  # of the system that is compared, at least
        self.one_antenna = OneAntennaCheck() if request.zero_baseline else None
        self.has_times = [False, False]
        self._request, self._histories = request, histories
        self._tracks = self._windows = None
        if not request.needs_tracks:
            self._windows = AveragedDifferences(
                Spans.windows(request.window_s or USUAL_WINDOW_S), request.difference
            )
        if not (request.needs_tracks or request.window_s or request.zero_baseline):
            shortest_s = request.receivers[0].cggtts.shortest_track_s
            self._tracks = AveragedDifferences(
                Spans(TRACK_S, running_or_next_gps_s, shortest_s), request.difference
            )
        self._track_starts: set[GpsTime] = set()
        self._phase_systems = SYSTEM_ORDER  # those that may yet be the one that is compared
        # The phase is dear, so it waits while its system may turn out not to be needed.
        self._held: defaultdict[str, list[_PhaseStep]] = defaultdict(list)
        self._stray_watches: defaultdict[str, StrayWatch] = defaultdict(StrayWatch)

    def add(self, placed: Placed) -> None:
        states = [stretch.state for stretch in placed.paired]
        mask_deg = self._request.mask_in_force_deg([state.settings.mask_deg for state in states])
        level_id = " ".join([*(state.level_id for state in states), str(placed.moves)])
        if self.one_antenna:
            self.one_antenna.add(carrier_difference(placed.a, placed.b))
        for side, reduced in enumerate((placed.a, placed.b)):
            self.has_times[side] |= bool(np.isfinite(reduced.code_ns).any())
        of_a, of_b = placed.a.by_system(), placed.b.by_system()
        for system in sorted(of_a.keys() & of_b.keys(), key=SYSTEM_ORDER.index):
            a, b = of_a[system], of_b[system]
            both = np.flatnonzero(np.isfinite(a.code_ns).any(axis=1) & np.isfinite(b.code_ns).any(axis=1))
            if not len(both) or self._request.filters.system not in (None, system):
                continue
            if len(both) < len(a.time_s):
                a, b = a.epochs(both), b.epochs(both)
            codes = a.by_code(), b.by_code()
            for history, state, of_side in zip(self._histories, states, codes, strict=True):
                evidence = SideEvidence.of_codes(state.evidence, of_side.above(mask_deg))
                history.add_signals(a.time_s[0], a.time_s[-1], system, evidence)
            by_code = codes[0].less(codes[1])
            stray = self._stray_watches[system].strays(by_code)
            self._average(system, *codes, stray, mask_deg)
            if system in self._phase_systems and not stray.all():
                by_code, by_band = by_code.epochs(~stray), carrier_difference(a, b).epochs(~stray)
                chosen = self._chosen(by_code, mask_deg), self._chosen(by_band, mask_deg)
                self._held[system].append(_PhaseStep(*chosen, level_id, placed.short))
                if system == self._phase_systems[-1] or len(self._held[system]) > _MAX_HELD_STEPS:
                    self._carry_phase(system)

    def finish(self) -> tuple[list[Table], float | None]:
        """The differences, and the length of their windows unless they are scheduled tracks."""
        tables, window_s = self._tracks.finish() if self._tracks else [], None
        if self._windows and len({table.time for table in tables}) < MIN_TRACKS:
            tables, window_s = self._windows.finish(), self._windows.spans.length_s
        self._narrow_phase_systems(tables)
        for system in self._phase_systems:
            self._carry_phase(system)
        return tables, window_s

    def _carry_phase(self, system: str) -> None:
        for codes, carriers, level_id, short in self._held.pop(system, ()):
            self.phases.setdefault(system, PhaseRecorder(short=short)).add(codes, carriers, level_id)

    def _narrow_phase_systems(self, tables: list[Table]) -> None:
        """No system after one that has a table will be the one that is compared."""
        for table in tables:
            if table.system in self._phase_systems[:-1] and self._request.filters.narrowed(table):
                self._phase_systems = SYSTEM_ORDER[: SYSTEM_ORDER.index(table.system) + 1]

    def _average(self, system: str, a: Reduced, b: Reduced, stray: Bools, mask_deg: float) -> None:
        ended = []
        if self._tracks:
            ended = self._tracks.add(system, a, b, stray, mask_deg)
            self._track_starts |= {table.time for table in ended}
            if len(self._track_starts) >= MIN_TRACKS:
                self._windows = None
        if self._windows:
            windows = self._windows.add(system, a, b, stray, mask_deg)
            ended = [] if self._tracks else windows
        self._narrow_phase_systems(ended)

    def _chosen(self, reduced: Reduced, mask_deg: float) -> Reduced:
        reduced, sats = reduced.above(mask_deg), self._request.filters.sats
        return reduced.columns(np.isin(SATELLITE_NAMES[satellite_of(reduced.key)], sats)) if sats else reduced
