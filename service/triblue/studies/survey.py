"""Where the antenna of a recording is: by itself, or from a reference that recorded at the same time."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from msgspec import Struct

from triblue.config.settings import ReceiverSettings
from triblue.geometry.position.baseline import Baseline, BaselineSolver
from triblue.geometry.position.estimate import Estimate
from triblue.geometry.site import Position, Site, as_position, position_text
from triblue.geometry.sky import Sky
from triblue.pipeline.few_arcs import FewArcs
from triblue.pipeline.front_end import FrontEnd, tracked_epochs
from triblue.pipeline.recording import display_name, recorded_events
from triblue.studies.pairs.placing import measure_baseline
from triblue.studies.pairs.reading import PairReading, Progress
from triblue.studies.pairs.recording import Antenna, RecordingFile
from triblue.studies.precise.solution import precise_solution
from triblue.studies.report.table import TextTable, printable
from triblue.timing.difference.baseline import move_texts
from triblue_drivers.errors import InputError

# Above these sigmas, the result says how to do better.
_GOOD_ABSOLUTE_M, _GOOD_BASELINE_M = 0.5, 0.05


class Reference(Struct):
    file: str
    position_m: Position
    position_source: Literal["given", "header", "measured"]


class Survey(Struct):
    """Positions are Earth-fixed metres, of the antenna and not of a marker below it."""

    file: str
    method: Literal["absolute", "baseline", "precise"]
    position_m: Position
    sigma_m: float  # RMS of the distance from the truth; a reference's given position is taken as true
    sigma_enu_m: Position  # east, north and up
    latitude_deg: float
    longitude_deg: float
    height_m: float  # above the ellipsoid
    span_s: float  # of the data that was used
    config_line: str
    header_position_m: Position | None  # of the file or the receiver, or the one that was given
    header_distance_m: float | None
    header_offset_enu_m: Position | None  # from the header's position to the measured one
    reference: Reference | None
    baseline_m: Position | None  # from the reference to this antenna
    baseline_length_m: float | None
    baseline_sigma_m: float | None
    notes: list[str]


def survey(
    path: Path,
    settings: ReceiverSettings,
    reference: tuple[Path, ReceiverSettings] | None = None,
    progress: Progress = None,
    precise: Sequence[Path] = (),
) -> Survey:
    """Raises InputError if the recordings give no position."""
    if precise:
        solution = precise_solution(path, settings, precise, progress=progress)
        result = _result(path, solution.measured, solution.given_m or solution.header_m)
        result.method, result.notes = "precise", solution.survey_notes
        return result
    if reference is None:
        return _absolute(path, settings, progress)
    reading = PairReading({0: RecordingFile(*reference), 1: RecordingFile(path, settings)})
    solver = BaselineSolver()
    baseline = _baseline(reading, solver, progress)
    of_reference = reading.sides[0].antenna
    reference_m = of_reference.position_m
    assert reference_m is not None  # or there would be no baseline
    estimate = Estimate(baseline.position_m(reference_m), baseline.estimate.covariance_m2, baseline.span_s)
    if of_reference.measured and (of_reference.source != "config" or of_reference.contradiction):
        # Such a position is only as good as the reference's own survey shows it to be.
        reference_m2 = of_reference.measured.of_other_point(reference_m).covariance_m2
        estimate = Estimate.of(
            estimate.point_m, np.add(estimate.covariance_m2, reference_m2), estimate.span_s
        )
    result = _result(path, estimate, _entered_m(reading.sides[1].antenna))
    result.method, result.baseline_m = "baseline", _rounded(baseline.vector_m)
    result.baseline_length_m = round(baseline.length_m, 4)
    result.baseline_sigma_m = round(baseline.sigma_m, 4)
    result.reference = Reference(display_name(reference[0]), _rounded(reference_m), _source(of_reference))
    result.notes += [f"{text}. This is its present position" for text in move_texts(solver, estimate.point_m)]
    result.notes += _baseline_notes(of_reference, baseline)
    return result


def _baseline(reading: PairReading, solver: BaselineSolver, progress: Progress) -> Baseline:
    """From the reference. Raises InputError if the recordings give none."""
    for paired in reading.paired(progress):
        measure_baseline(solver, reading, paired)
        reading.sky.advance(paired.a.measured.first_time)
    if baseline := solver.solution(final=True):
        return baseline
    a, b = (recording.source.path for recording in reading.sides.values())
    if not reading.common_epochs:
        raise InputError(f"{a} and {b} have no epoch in common: a reference must record at the same time")
    for recording in reading.sides.values():
        if not recording.antenna.measured:
            raise InputError(_why_no_position(recording.source.path, reading.sky))
    raise InputError(f"{a} and {b} have too few satellites in common for a baseline")


def text_lines(result: Survey) -> list[str]:
    east_m, north_m, up_m = result.sigma_enu_m
    rows = [
        ["Position", "{:.3f}  {:.3f}  {:.3f} m".format(*result.position_m)],
        ["", f"{result.latitude_deg:.8f}°  {result.longitude_deg:.8f}°  height {result.height_m:.3f} m"],
        ["Sigma", f"{result.sigma_m:.3f} m (east {east_m:.3f}, north {north_m:.3f}, up {up_m:.3f})"],
        ["Data", f"{_duration(result.span_s)} of {result.file}"],
    ]
    if result.reference and result.baseline_m:
        source = {"given": "as given", "header": "from its header", "measured": "as measured"}
        at = "{:.3f}  {:.3f}  {:.3f} m".format(*result.reference.position_m)
        vector = "{:.3f}  {:.3f}  {:.3f} m".format(*result.baseline_m)
        rows.append(["Reference", f"{at}, {source[result.reference.position_source]}"])
        length = f"{result.baseline_length_m:.3f} m long, sigma {result.baseline_sigma_m:.3f} m"
        rows.append(["Baseline", f"{vector}, {length}"])
    if result.header_offset_enu_m:
        way = "{:+z.3f} east, {:+z.3f} north, {:+z.3f} up".format(*result.header_offset_enu_m)
        rows.append(["Header", f"{result.header_distance_m:.3f} m away; from there, the antenna is {way}"])
    else:
        rows.append(["Header", "has no position"])
    table = TextTable(["", ""], rows).text(left=(0, 1))
    notes = [f"Note: {printable(note)}." for note in result.notes]
    return [table, *notes, "", "For the config, under [[receiver]]:", result.config_line]


def _absolute(path: Path, settings: ReceiverSettings, progress: Progress) -> Survey:
    front = FrontEnd(settings)
    front.select_epochs_by(FewArcs().select)
    for _ in tracked_epochs(front, recorded_events(path, settings, progress)):
        pass
    if (measured := front.locator.measured) is None:
        raise InputError(_why_no_position(path, front.sky))
    result = _result(path, measured, _entered_m(Antenna.of(front.locator)))
    for move in front.locator.moves:
        way = "{:+z.2f} m east, {:+z.2f} north, {:+z.2f} up".format(
            *Site(measured.point_m).axes @ move.vector_m
        )
        result.notes.append(
            f"the antenna moved by {math.hypot(*move.vector_m):.2f} m ({way}) shortly before "
            f"{move.by.iso_utc()[:19]}Z; the position is where it stands at the end"
        )
    if wrong := front.locator.contradiction:
        result.notes.append(
            f"the given position is wrong by {wrong.distance_m:.1f} m, more than the sigma explains"
        )
    if measured.sigma_m > _GOOD_ABSOLUTE_M:
        result.notes.append(
            f"this is too rough for a laboratory's time, which it can put {3 * measured.sigma_m:.0f} ns off. "
            "Record a whole day on two bands under an open sky, or give a --reference"
        )
    return result


def _result(path: Path, estimate: Estimate, header_m: Position | None) -> Survey:
    position_m, site = estimate.point_m, Site(estimate.point_m)
    return Survey(
        file=display_name(path),
        method="absolute",
        position_m=_rounded(position_m),
        sigma_m=round(estimate.sigma_m, 4),
        sigma_enu_m=_rounded(
            as_position(np.sqrt((site.axes @ estimate.covariance_m2 @ site.axes.T).diagonal()))
        ),
        latitude_deg=round(math.degrees(site.latitude_rad), 9),
        longitude_deg=round(math.degrees(site.longitude_rad), 9),
        height_m=round(site.height_m, 4),
        span_s=round(estimate.span_s),
        config_line=f"position = {position_text(position_m)}",
        header_position_m=_rounded(header_m) if header_m else None,
        header_distance_m=round(math.dist(header_m, position_m), 4) if header_m else None,
        header_offset_enu_m=_rounded(as_position(-site.offset_m(header_m))) if header_m else None,
        reference=None,
        baseline_m=None,
        baseline_length_m=None,
        baseline_sigma_m=None,
        notes=[],
    )


def _baseline_notes(reference: Antenna, baseline: Baseline) -> Iterator[str]:
    if wrong := reference.contradiction:
        yield f"the reference's position is {wrong.distance_m:.1f} m from where its own measurements put it"
    if reference.source != "config":
        yield (
            "the position is only as good as the reference's, whose doubt is in the sigma. "
            "Give a surveyed one with --reference-position"
        )
    if baseline.sigma_m > _GOOD_BASELINE_M:
        yield "centimetres take half an hour or more of unbroken carrier phase from antennas near each other"


def _entered_m(antenna: Antenna) -> Position | None:
    """The position to check: the given or recorded one, and else the header's."""
    return antenna.position_m if antenna.source == "config" else antenna.header_m


def _source(antenna: Antenna) -> Literal["given", "header", "measured"]:
    return "given" if antenna.source == "config" else "header" if antenna.surveyed else "measured"


def _why_no_position(path: Path, sky: Sky) -> str:
    if not sky.has_ephemerides:
        return f"{path} holds no ephemerides: give a navigation file with --nav"
    return (
        f"{path} gives no position: it never has four GPS, Galileo or BeiDou satellites that agree and have "
        "valid ephemerides. Are the ephemerides of that day?"
    )


def _rounded(vector_m: Position) -> Position:
    return as_position(np.round(vector_m, 4))


def _duration(span_s: float) -> str:
    return f"{span_s / 3600:.1f} h" if span_s >= 3600 else f"{span_s / 60:.1f} min"
