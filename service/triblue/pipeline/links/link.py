"""One link: takes the two receivers' payloads, and returns its own messages. No I/O."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from msgspec import Struct, field

from triblue.alarms.board import AlarmBoard, BoardState, Finding
from triblue.alarms.clock_limit import ClockLimit
from triblue.cggtts.cells import paired_tables
from triblue.config.settings import LinkSettings
from triblue.geometry.site import Position
from triblue.payloads.events import AlarmCommand
from triblue.payloads.links import LinkDifference, LinkStatus
from triblue.payloads.measurements import Satellites, Signals
from triblue.payloads.message import Delivery, Message
from triblue.payloads.status import STATE_CODES, SourceState, Status
from triblue.payloads.topics import LINK
from triblue.payloads.tracks import Track
from triblue.pipeline.links.end import End
from triblue.pipeline.links.ephemeris_changes import EphemerisBridge
from triblue.pipeline.links.epochs import ReceiverEpoch, with_equal_group_delays
from triblue.pipeline.links.series import EpochSeries, Outcome, Sides, StoredSeries, TrackSeries
from triblue.pipeline.links.track_pairs import StoredTrackPairs, TrackPairs, track_name, track_start
from triblue.timing.difference.baseline import BaselineChooser, StoredChoice, add_to_solver
from triblue.timing.difference.ionosphere import less_model, systems_needing_model
from triblue.timing.difference.pairing import EpochPairing
from triblue.timing.difference.reduced import Reduced, carrier_difference
from triblue.timing.difference.table import Table, difference, under_one_ephemeris
from triblue.timing.difference.verdict import Judgement, SideEvidence
from triblue_drivers.gnsstime import GpsTime, iso_utc

_STEP, _CLOCK_LIMIT = "step", "clock_limit"
_STEP_OFF_DELAY_S = 60.0
# A link waits for three epochs or about three tracks before it says that none come.
_PATIENCE_EPOCHS, _MIN_PATIENCE_S, _TRACK_PATIENCE_S = 3, 10.0, 2700.0
_STATUS_S = 10
_ESTIMATED = "the position is estimated"  # as a side's evidence words it


class StoredLink(Struct):
    sources: tuple[str, str]
    board: BoardState = field(default_factory=BoardState)
    tracks: StoredTrackPairs = field(default_factory=StoredTrackPairs)
    series: dict[str, StoredSeries] = field(default_factory=dict)  # by topic, such as `epoch/G`
    baseline: StoredChoice = field(default_factory=StoredChoice)


class _Latest(NamedTuple):
    """The latest values of one system."""

    time_s: float
    judgement: Judgement
    evidence: tuple[SideEvidence, SideEvidence]


class Link:
    """Side 0 is A and side 1 is B. Raises ValueError if `stored` is damaged."""

    def __init__(self, settings: LinkSettings, station: str, stored: StoredLink | None = None) -> None:
        a, b = (name if "/" in name else f"{station}/{name}" for name in (settings.a, settings.b))
        if stored is None or stored.sources != (a, b):
            stored = StoredLink((a, b))
        self.owner = f"{LINK}/{settings.name}"
        self.ends = End(a, settings.mask_deg), End(b, settings.mask_deg)
        self._step_limit_ns = settings.step_alarm_ns
        self._board = AlarmBoard(self.owner, stored.board)
        self._limit = ClockLimit(
            settings.max_offset_ns,
            settings.max_frequency_offset,
            "A minus B by {}",
            raised=self._board.is_raised(_CLOCK_LIMIT),
        )
        self._epochs = EpochPairing[ReceiverEpoch]()
        self._tracks = TrackPairs(settings.mask_deg, stored.tracks)
        self._baseline = BaselineChooser(stored.baseline)
        self._placed: tuple[Position, Position, bool | None] | None = None  # and whether both were given
        self._of_epochs: dict[str, EpochSeries] = {}  # by system
        self._of_tracks: dict[str, TrackSeries] = {}
        for topic, series in stored.series.items():
            kind, _, system = topic.partition("/")
            if kind == "track":
                self._of_tracks[system] = TrackSeries(system, self._step_limit_ns, series)
            else:
                self._of_epochs[system] = EpochSeries(system, self._step_limit_ns, series)
        self._bridges: defaultdict[str, EphemerisBridge] = defaultdict(EphemerisBridge)  # by system
        self._latest: dict[str, _Latest] = {}  # by system
        self._judging: set[str] = set()  # series that have learned their noise
        self._epoch_count = self._track_count = 0
        # Ticks, not the host's clock, which may step.
        self._ticks = 0
        self._epoch_tick = self._streams_until = self._paired_tick = -math.inf
        self._published_state: SourceState | None = None

    def handle(self, side: int, payload: Signals | Satellites | Track | Status) -> list[Message]:
        if isinstance(payload, Status):
            self.ends[side].set_status(payload)
            return []
        if isinstance(payload, Track):
            return self._track(side, payload)
        epoch = self.ends[side].add(payload)
        pair = (
            self._epochs.add(side, epoch.time.total_s(), epoch) if epoch and len(epoch.reduced.key) else None
        )
        return self._epoch(*pair) if pair else []

    def command(self, command: AlarmCommand, now_unix_s: float) -> list[Message]:
        return self._board.command(command, now_unix_s)

    def tick(self, now_unix_s: float) -> list[Message]:
        """Call once a second."""
        self._ticks += 1
        for end in self.ends:
            end.tick()
        streaming = self._ticks <= self._streams_until and not any(end.is_gone for end in self.ends)
        messages = []
        for kind, is_set in (_STEP, self._step_limit_ns is not None), (_CLOCK_LIMIT, self._limit.is_set):
            if not is_set:
                if self._board.is_raised(kind):  # it has been taken out of the config
                    messages += self._board.observe(kind, False, "", now_unix_s)
            elif not streaming:
                messages += self._board.observe(kind, None, "no common view to judge by", now_unix_s)
        state: SourceState = "streaming" if streaming else "waiting"
        if self._ticks % _STATUS_S == 0 or state != self._published_state:
            self._published_state = state
            messages.append(self.status(state, None if streaming else self._reason(), now_unix_s))
        return messages + self._board.tick(now_unix_s)

    def status(self, state: SourceState, reason: str | None, now_unix_s: float) -> Message:
        caveats, baseline = self._judgement().caveats, self._baseline.report
        status = LinkStatus(
            time=iso_utc(now_unix_s),
            a=self.ends[0].source,
            b=self.ends[1].source,
            state=state,
            state_code=STATE_CODES[state],
            reason=reason,
            simulated=int(any(end.status and end.status.simulated for end in self.ends)),
            recording_ended=int(any(end.status and end.status.recording_ended for end in self.ends)),
            lab_clock=int(not caveats),
            caveats=f"this is not the difference of two lab clocks. {caveats}" if caveats else None,
            epochs=self._epoch_count,
            tracks=self._track_count,
            unmatched=self._epochs.unmatched + self._tracks.unmatched,
            baseline_m=baseline.length_m,
            baseline_vector_m=baseline.vector_m,
            baseline_source=baseline.source,
            short_baseline=int(self._baseline.placement.short),
            baseline_error_m=baseline.error_m,
            baseline_sigma_m=baseline.sigma_m,
        )
        return Message(f"{self.owner}/status", status, Delivery.STATE)

    def snapshot(self) -> StoredLink:
        return StoredLink(
            (self.ends[0].source, self.ends[1].source),
            self._board.snapshot(),
            self._tracks.snapshot(),
            {f"epoch/{system}": series.snapshot() for system, series in self._of_epochs.items()}
            | {f"track/{system}": series.snapshot() for system, series in self._of_tracks.items()},
            self._baseline.snapshot(),
        )

    def _judgement(self) -> Judgement:
        """On the latest values of the systems that both sides use for timing."""
        newest_s = max((latest.time_s for latest in self._latest.values()), default=0.0)
        judgements = [
            latest.judgement
            for system, latest in self._latest.items()
            if newest_s - latest.time_s <= _TRACK_PATIENCE_S
            and not any(
                end.leaves_out(system, side) for end, side in zip(self.ends, latest.evidence, strict=True)
            )
        ]
        if not judgements:
            caveats = [caveat for end in self.ends if (caveat := end.caveat())]
            return Judgement((*caveats, "there is no value yet of a system that both sides use for timing"))
        # A side that loses its tie to the lab's clock sends no more values that could say so.
        untied = [end.caveat() for end in self.ends if end.status and end.status.caveat_clock]
        whole = Judgement.of_all(judgements)
        return whole if whole.reasons else Judgement(tuple(filter(None, untied)))

    def _sides(
        self, table: Table, calibration: str, evidence: tuple[SideEvidence, SideEvidence], model: Hashable
    ) -> Sides:
        """`model` stands for that of the ionosphere, if one was taken off."""
        pair = table.line_pair()
        by_name: dict[str, list[SideEvidence]] = {}
        for end, side in zip(self.ends, evidence, strict=True):
            by_name.setdefault(end.source, []).append(side.with_line_pair(pair))
        return Sides(self._baseline.placement.under(model), calibration, by_name, self._baseline.evidence)

    def _epoch(self, a: ReceiverEpoch, b: ReceiverEpoch) -> list[Message]:
        self._paired_tick, messages = self._ticks, []
        a, b = with_equal_group_delays(a, b)
        carriers = carrier_difference(a.reduced, b.reduced)
        self._place(a.position_m, b.position_m, carriers)
        model, modelled = a.klobuchar or b.klobuchar, []
        if model and self._far_positions_m and (modelled := systems_needing_model(a.reduced, b.reduced)):
            a, b = (
                side._replace(reduced=less_model(side.reduced, modelled, model, position_m))
                for side, position_m in zip((a, b), self._far_positions_m, strict=True)
            )
        calibration = f"{a.calibration_id or ''} {b.calibration_id or ''}"
        of_a, of_b = self.ends[0].joiner.codes(a), self.ends[1].joiner.codes(b)
        for system, of_system in carriers.by_system().items():
            (table_a, evidence_a), (table_b, evidence_b) = of_a[system], of_b[system]
            evidence = evidence_a, evidence_b
            if table := self._difference(table_a, table_b):
                if system not in self._of_epochs:
                    self._of_epochs[system] = EpochSeries(system, self._step_limit_ns)
                table = self._bridges[system].bridged(table, of_system, (a.position_m, b.position_m))
                table = under_one_ephemeris(table) or table
                sides = self._sides(table, calibration, evidence, system in modelled and model)
                outcome = self._of_epochs[system].update(table, of_system, sides)
                self._latest[system] = _Latest(table.time.total_s(), outcome.judgement, evidence)
                messages.append(Message(f"{self.owner}/epoch/{system}", outcome.payload))
                messages += self._judge(f"epoch/{system}", outcome, table.time)
                messages += self._judge_limit(outcome.payload, evidence, table.time, track=False)
        if messages:
            self._epoch_count += 1
            self._epoch_tick, self._streams_until = self._ticks, self._ticks + self._patience_s()
        return messages

    def _track(self, side: int, track: Track) -> list[Message]:
        self.ends[side].heard(track_start(track), has_times=True)
        pair = self._tracks.add(side, track)
        if pair is None:
            return []
        self._paired_tick = self._ticks
        if self._by_tracks():
            self._place(None, None)
        a, b, is_modelled = paired_tables(
            track_start(track), track.system, pair.a, pair.b, far_apart=bool(self._far_positions_m)
        )
        table = self._difference(a, b)
        if table is None:
            return []
        self._track_count += 1
        if track.system not in self._of_tracks:
            self._of_tracks[track.system] = TrackSeries(track.system, self._step_limit_ns)
        sides = self._sides(table, pair.calibration, pair.evidence, is_modelled)
        if any(side.evidence and side.evidence.position == _ESTIMATED for side in pair.evidence):
            # The baseline is measured against the present estimate, and the track was made with an older one.
            sides = sides._replace(baseline=sides.baseline._replace(measured=False))
        outcome = self._of_tracks[track.system].update(
            table, f"{self.owner}-track-{track_name(track)}", sides, judged=self._by_tracks()
        )
        topic = f"track/{track.system}"
        of_limit = []
        if self._by_tracks():
            of_limit = self._judge_limit(outcome.payload, pair.evidence, table.time, track=True)
            self._streams_until = self._ticks + _TRACK_PATIENCE_S
            self._latest[track.system] = _Latest(table.time.total_s(), outcome.judgement, pair.evidence)
        return [
            Message(f"{self.owner}/{topic}", outcome.payload, Delivery.RECORD),
            *self._judge(topic, outcome, table.time),
            *of_limit,
        ]

    def _place(self, a_m: Position | None, b_m: Position | None, carriers: Reduced | None = None) -> None:
        """Where an epoch does not tell its position, the status has to."""
        a, b = self.ends
        told = a.position_given, b.position_given
        # One position that was not given is enough to move, whatever the other is.
        given = None if None in told and False not in told else all(told)
        a_m, b_m, baseline = a_m or a.position_m, b_m or b.position_m, self._baseline
        if not (a_m and b_m):
            return
        if carriers and baseline.measures(a_m, b_m) and len(baseline.solver.wanted(carriers.time_s)):
            add_to_solver(baseline.solver, carriers, a_m, b_m)
        elif self._placed == (a_m, b_m, given):
            return
        self._placed = a_m, b_m, given
        baseline.choose(a_m, b_m, given=given)

    @property
    def _far_positions_m(self) -> tuple[Position, Position] | None:
        """None unless the two are known to be too far apart for the ionosphere to cancel."""
        return self._placed[:2] if self._placed and not self._baseline.placement.short else None

    def _difference(self, a: Table, b: Table) -> Table | None:
        table = difference(a, b)
        return table and self._baseline.placement.corrected(table)

    def _judge(self, topic: str, outcome: Outcome, time: GpsTime) -> list[Message]:
        finding = outcome.step
        if finding is None:
            return []
        if finding.present is not None:
            self._judging.add(topic)
        elif self._judging:
            finding = Finding(False, "")
        return self._board.observe(
            _STEP, finding.present, finding.message, time.unix_s(), off_delay_s=_STEP_OFF_DELAY_S, epoch=time
        )

    def _judge_limit(
        self,
        value: LinkDifference,
        evidence: tuple[SideEvidence, SideEvidence],
        time: GpsTime,
        *,
        track: bool,
    ) -> list[Message]:
        limit, system, time_s = self._limit, value.system, time.total_s()
        if not limit.is_set or any(
            end.leaves_out(system, side) for end, side in zip(self.ends, evidence, strict=True)
        ):
            return []
        best_first_ns = value.phase_ns, value.blue_ns, value.iono_free_ns, value.average_ns
        offset_ns = next((each_ns for each_ns in best_first_ns if each_ns is not None), None)
        limit.add_offset(time_s, system, offset_ns, track=track)
        limit.add_frequency(
            time_s, system, value.frequency_offset, value.frequency_window_s, value.frequency_sigma
        )
        return self._board.observe(
            _CLOCK_LIMIT,
            *limit.finding(time_s)[:2],
            time.unix_s(),
            off_delay_s=0.0 if track else _STEP_OFF_DELAY_S,
            holds_if_returning=True,
            epoch=time,
        )

    def _by_tracks(self) -> bool:
        return self._ticks - self._epoch_tick > _TRACK_PATIENCE_S

    def _patience_s(self) -> float:
        return max(_PATIENCE_EPOCHS * self._epochs.interval_s, _MIN_PATIENCE_S)

    def _reason(self) -> str:
        patience_s = _TRACK_PATIENCE_S if self._by_tracks() else self._patience_s()
        if faults := [fault for end in self.ends if (fault := end.fault(patience_s))]:
            return "; ".join(faults)
        if self._ticks - self._paired_tick <= patience_s:
            return "the receivers have no satellite and signal in common above the mask"
        latest = " and ".join(end.latest.iso_utc() for end in self.ends if end.latest)
        return f"the receivers' data is not of the same time: the latest is of {latest}"
