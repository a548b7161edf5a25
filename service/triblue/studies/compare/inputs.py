"""Reads both sides of a comparison, each from CGGTTS files or from a recording."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from msgspec.structs import replace

from triblue.cggtts.cells import track_start_unix_s
from triblue.cggtts.evidence import pair_behind_lines
from triblue.cggtts.schedule import TRACK_S
from triblue.config.settings import ReceiverSettings
from triblue.studies.compare.averaging import PairedEpochs
from triblue.studies.compare.phase_series import PhaseRecorder
from triblue.studies.compare.request import Request
from triblue.studies.compare.side import Side, cggtts_files, read_side
from triblue.studies.pairs.history import Period, SideHistory, headers_in_words
from triblue.studies.pairs.placing import ZERO, Placer, UsedBaseline, between, on_one_antenna
from triblue.studies.pairs.reading import PairReading, Progress, ReadSide
from triblue.studies.pairs.recording import RecordingFile
from triblue.timing.codes import is_iono_free, reference_pair
from triblue.timing.difference.table import Table
from triblue.timing.difference.verdict import BaselineEvidence, SideEvidence
from triblue_drivers.arrays import Floats
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import TAG_LEAD_S, GpsTime, iso_utc


@dataclass
class Inputs:
    """Both sides, read."""

    sides: tuple[Side, Side]
    histories: dict[int, SideHistory]  # by side, of those that are recordings
    baseline: UsedBaseline | None
    baseline_evidence: BaselineEvidence
    notes: list[str] = field(default_factory=list)
    # The rest is of two recordings in common view.
    differences: list[Table] | None = None  # of their paired epochs. Without these, the sides' lines count.
    window_s: float | None = None  # None for scheduled tracks
    interval_s: float = 0.0  # of the paired epochs
    phases: dict[str, PhaseRecorder] | None = None
    moves_s: list[float] = field(default_factory=list)  # when an antenna was moved, in Unix time
    apart_m: float | None = None  # on a zero baseline: how far the phases put the antennas apart

    @property
    def warnings(self) -> list[str]:
        contradiction = self.baseline_evidence.contradiction
        of_sides = zip("AB", self.sides, strict=True)
        return [
            *([contradiction] if contradiction else []),
            *(f"{letter}: {warning}" for letter, side in of_sides for warning in side.warnings),
        ]

    def period(self, starts_s: Floats) -> Period:
        return Period(starts_s, self.window_s or TRACK_S)

    def evidence(self, side: int, system: str, period: Period) -> list[SideEvidence]:
        """Every state of one side that went into these tracks or windows."""
        if history := self.histories.get(side):
            return history.evidence(system, period)
        codes = Counter(code for _, sat, code in self.sides[side].lines if sat[0] == system)
        evidence, headers = self.sides[side].evidence(system), self.sides[side].headers[system]
        if not any(map(is_iono_free, codes)):  # the comparison forms the L3 line
            return [SideEvidence(evidence, line_pair=reference_pair(system, codes))]
        pairs = dict.fromkeys(pair_behind_lines(header, system, codes) for header in headers)
        return [SideEvidence(evidence, line_pair=pair) for pair in pairs]

    def settings(self, side: int, given: ReceiverSettings) -> ReceiverSettings:
        """Those in force at the end."""
        states = self.histories[side].states() if side in self.histories else []
        return states[-1].settings if states else given

    def setup(self, side: int, systems: Iterable[str], period: Period) -> str:
        if history := self.histories.get(side):
            return history.in_words(period)
        return headers_in_words(header for system in systems for header in self.sides[side].headers[system])


def read_inputs(request: Request, progress: Progress = None, *, quiet: bool = False) -> Inputs:
    """`quiet` logs nothing of the recordings, for a second reading."""
    files = [cggtts_files(path) for path in request.paths]
    request.check([bool(paths) for paths in files])
    recordings = {
        side: RecordingFile(request.paths[side], request.receivers[side])
        for side in (0, 1)
        if not files[side]
    }
    if len(recordings) == 2:
        return _read_recordings(request, recordings, progress, quiet=quiet)
    sides = {side: read_side(paths, request.receivers[side]) for side, paths in enumerate(files) if paths}
    reading = _with_tracks(recordings, progress, quiet=quiet)
    for side, recording in reading.sides.items():
        sides[side] = _side_of(recording, recording.antenna.caveat)
        _add_tracks(sides[side], recording.history, recording)
    baseline = ZERO if request.zero_baseline else between(sides[0].position_m, sides[1].position_m)
    evidence = BaselineEvidence(bool(baseline and baseline.short), measured=request.zero_baseline)
    return Inputs((sides[0], sides[1]), _histories(reading), baseline, evidence)


def _read_recordings(
    request: Request, sources: Mapping[int, RecordingFile], progress: Progress, *, quiet: bool
) -> Inputs:
    reading = PairReading(sources)
    paired = PairedEpochs(request, (reading.sides[0].history, reading.sides[1].history))
    placer, pairs = Placer(reading), reading.paired(progress, quiet=quiet)
    for placed in map(on_one_antenna, pairs) if request.zero_baseline else placer.placed(pairs):
        if not request.all_in_view:
            paired.add(placed)
    inputs = _on_one_antenna(reading, paired) if request.zero_baseline else _side_by_side(reading, placer)
    _require_overlap(inputs.histories[0], inputs.histories[1])
    differences, window_s = paired.finish()
    # Recordings whose epochs are not of the same instants can still share tracks.
    if request.needs_tracks or not (reading.common_epochs or request.window_s or request.zero_baseline):
        tracked = _with_tracks(_at_used_positions(reading, inputs.baseline), progress, quiet=True)
        for side, recording in tracked.sides.items():
            _add_tracks(inputs.sides[side], inputs.histories[side], recording)
    else:
        inputs.differences, inputs.window_s = differences, window_s
        inputs.interval_s = min(reading.interval_s, window_s or TRACK_S)
        for side, has_times in enumerate(paired.has_times):
            if not has_times and reading.common_epochs and not request.zero_baseline:
                raise reading.why_no_times(side)
    inputs.phases = None if request.all_in_view else paired.phases
    return inputs


def _require_overlap(a: SideHistory, b: SideHistory) -> None:
    (first_a_s, last_a_s), (first_b_s, last_b_s) = a.span_s, b.span_s
    if max(first_a_s, first_b_s) > min(last_a_s, last_b_s) + TAG_LEAD_S:
        of_a, of_b = (" to ".join(iso_utc(end_s)[:16] for end_s in side.span_s) for side in (a, b))
        raise InputError(f"A and B have nothing at the same time: A is from {of_a}, and B from {of_b} UTC")


def _side_by_side(reading: PairReading, placer: Placer) -> Inputs:
    for side, recording in reading.sides.items():
        if not (recording.signals and recording.antenna.position_m and reading.sky.has_ephemerides):
            raise reading.why_no_times(side)
    a, b = (
        _side_of(recording, placer.position_caveat(side), is_moved=side == placer.moved_side)
        for side, recording in reading.sides.items()
    )
    for recording in reading.sides.values():
        recording.history.position_is_found = True
    baseline = placer.baseline or between(a.position_m, b.position_m)
    evidence = placer.evidence or BaselineEvidence(bool(baseline and baseline.short))
    return Inputs((a, b), _histories(reading), baseline, evidence, placer.notes, moves_s=placer.moves_s)


def _on_one_antenna(reading: PairReading, paired: PairedEpochs) -> Inputs:
    """The position cancels, so nothing is said of it."""
    for recording in reading.sides.values():
        if not recording.signals:
            raise InputError(
                f"{recording.source.path}: {recording.counter_losses or 'it has no epoch to compare'}"
            )
    assert paired.one_antenna
    contradiction = None
    if apart_m := paired.one_antenna.apart_m():
        contradiction = (
            f"the carrier phases say that the antennas are apart, by roughly {apart_m:.1g} m: "
            "compare them with --nav, and not with --zero-baseline"
        )
    a, b = (Side(signals=recording.signals) for recording in reading.sides.values())
    return Inputs(
        (a, b), _histories(reading), ZERO, BaselineEvidence(True, True, contradiction), apart_m=apart_m
    )


def _side_of(recording: ReadSide, position_caveat: str | None, *, is_moved: bool = False) -> Side:
    """A position that was not given is the same throughout, and so is the caveat about it."""
    antenna = recording.antenna
    side = Side(position_m=antenna.position_m, signals=recording.signals)
    recording.history.doubt_position(position_caveat, None)
    if antenna.contradiction and not is_moved:
        side.warnings.append(antenna.contradiction.message)
        recording.history.doubt_position(antenna.caveat, antenna.position_m)
    return side


def _at_used_positions(reading: PairReading, baseline: UsedBaseline | None) -> dict[int, RecordingFile]:
    """A position that was given or recorded stays."""
    sources = {side: recording.source for side, recording in reading.sides.items()}
    for side, used_m in enumerate((baseline.a_position_m, baseline.b_position_m) if baseline else ()):
        if not any(state.settings.position for state in reading.sides[side].history.states()):
            # The used position is the phase centre's, so no given or recorded offset comes on top.
            path, settings = sources[side].path, sources[side].settings
            keys = settings.given_keys | {"antenna_offset_m"}
            sources[side] = RecordingFile(
                path, replace(settings, position=used_m, antenna_offset_m=(0.0, 0.0, 0.0), given_keys=keys)
            )
    return sources


def _with_tracks(sources: Mapping[int, RecordingFile], progress: Progress, *, quiet: bool) -> PairReading:
    """Each recording's own CGGTTS tracks."""
    reading = PairReading(sources)
    for _ in reading.paired(progress, with_tracks=True, quiet=quiet):
        pass
    for side, recording in reading.sides.items():
        if not (recording.tracks or (recording.signals and recording.antenna.measured)):
            raise reading.why_no_times(side)
    return reading


def _add_tracks(side: Side, history: SideHistory, recording: ReadSide) -> None:
    history.forget_signals()
    for track in recording.tracks:
        start_s = track_start_unix_s(track)
        side.lines.update({(start_s, row.sat, row.signal): row for row in track.rows})
        gps_s = GpsTime.from_unix(start_s).total_s()
        history.add_signals(gps_s, gps_s, track.system, SideEvidence.of_track(track, side.signals))


def _histories(reading: PairReading) -> dict[int, SideHistory]:
    return {side: recording.history for side, recording in reading.sides.items()}
