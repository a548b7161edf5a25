"""Where the antenna of a recording is: by itself, or from a reference that recorded at the same time."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from triblue.config.settings import ReceiverSettings
from triblue.geometry.position.baseline import Baseline, BaselineSolver, SingleDifferences
from triblue.geometry.position.estimate import Estimate
from triblue.geometry.position.locator import StationLocator
from triblue.geometry.site import Position, Site, as_position, position_text
from triblue.geometry.sky import Sky
from triblue.pipeline.front_end import FrontEnd, TrackedEpoch, tracked_epochs
from triblue.pipeline.recording import display_name, recorded_events
from triblue.studies.report.table import Table, printable
from triblue_drivers.arrays import Ints
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event
from triblue_drivers.gnsstime import TAG_LEAD_S
from triblue_drivers.signals import band_of, satellite_of

Progress = Callable[[float], None] | None

_SAME_EPOCH_S = 2 * TAG_LEAD_S  # each receiver's tag may be that far from the whole second
_FAR_M = 100.0  # over this distance a range bends by a quarter of a millimetre
# Above these sigmas, the result says how to do better.
_GOOD_ABSOLUTE_M, _GOOD_BASELINE_M = 0.5, 0.05


class Reference(Struct):
    file: str
    position_m: Position
    position_source: Literal["given", "header", "measured"]


class Survey(Struct):
    """Positions are Earth-fixed metres, of the antenna and not of a marker below it."""

    file: str
    method: Literal["absolute", "baseline"]
    position_m: Position
    sigma_m: float  # RMS of the distance from the truth; with a reference, taking its position as true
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
    notes: list[str]


class SurveyedPair(NamedTuple):
    """Each locator tells the position that its recording would be processed with, and the check of it."""

    a: StationLocator
    b: StationLocator
    baseline: Baseline  # from A to B
    # Each pair of positions that was given or recorded, in order of time. None is a side without one.
    given_m: list[tuple[Position | None, Position | None]]


def survey(
    path: Path,
    settings: ReceiverSettings,
    reference: tuple[Path, ReceiverSettings] | None = None,
    progress: Progress = None,
) -> Survey:
    """Raises InputError if the recordings give no position."""
    if reference is None:
        return _absolute(path, settings, progress)
    pair = survey_pair(reference, (path, settings), progress)
    reference_m = pair.a.position_m
    assert reference_m is not None  # or there would be no baseline
    baseline = pair.baseline
    estimate = Estimate(baseline.position_m(reference_m), baseline.estimate.covariance_m2, baseline.span_s)
    result = _result(path, estimate, _entered_m(pair.b))
    result.method, result.baseline_m = "baseline", _rounded(baseline.vector_m)
    result.baseline_length_m = round(baseline.length_m, 4)
    result.reference = Reference(display_name(reference[0]), _rounded(reference_m), _source(pair.a))
    result.notes += _baseline_notes(pair)
    return result


def survey_pair(
    a: tuple[Path, ReceiverSettings],
    b: tuple[Path, ReceiverSettings],
    progress: Progress = None,
    *,
    quiet: bool = False,
) -> SurveyedPair:
    """Reads two recordings side by side. Raises InputError if they give no baseline."""
    fronts = FrontEnd(a[1]), FrontEnd(b[1])
    solver, common_epochs = BaselineSolver(), 0
    given_m: dict[tuple[Position | None, Position | None], None] = {}
    events = recorded_events(*a, quiet=quiet), recorded_events(*b, progress, quiet=quiet)
    for at_a, at_b in _common_epochs(fronts, *events):
        common_epochs += 1
        given_m[fronts[0].settings.position, fronts[1].settings.position] = None
        time_s = at_a.epoch.time.total_s()
        a_m, b_m = (_near_m(front.locator) for front in fronts)
        if a_m and b_m and solver.wants(time_s):
            solver.add(time_s, _single_differences(fronts[0].sky, at_a, at_b, a_m, b_m), a_m, b_m)
    if baseline := solver.solution(final=True):
        return SurveyedPair(fronts[0].locator, fronts[1].locator, baseline, list(given_m))
    if not common_epochs:
        raise InputError(
            f"{a[0]} and {b[0]} have no epoch in common: a reference must record at the same time"
        )
    for (path, _), front in zip((a, b), fronts, strict=True):
        if front.locator.measured is None:
            raise InputError(_why_no_position(path, front))
    raise InputError(f"{a[0]} and {b[0]} have too few satellites in common for a baseline")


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
        rows.append(["Baseline", f"{vector}, {result.baseline_length_m:.3f} m long"])
    if result.header_offset_enu_m:
        way = "{:+z.3f} east, {:+z.3f} north, {:+z.3f} up".format(*result.header_offset_enu_m)
        rows.append(["Header", f"{result.header_distance_m:.3f} m away; from there, the antenna is {way}"])
    else:
        rows.append(["Header", "has no position"])
    table = Table(["", ""], rows).text(left=(0, 1))
    notes = [f"Note: {printable(note)}." for note in result.notes]
    return [table, *notes, "", "For the config, under [[receiver]]:", result.config_line]


def _absolute(path: Path, settings: ReceiverSettings, progress: Progress) -> Survey:
    front = FrontEnd(settings)
    for _ in tracked_epochs(front, recorded_events(path, settings, progress)):
        pass
    if (measured := front.locator.measured) is None:
        raise InputError(_why_no_position(path, front))
    result = _result(path, measured, _entered_m(front.locator))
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
        notes=[],
    )


def _baseline_notes(pair: SurveyedPair) -> Iterator[str]:
    if wrong := pair.a.contradiction:
        yield f"the reference's position is {wrong.distance_m:.1f} m from where its own measurements put it"
    if pair.a.source != "config":
        yield (
            "the position is only as good as the reference's, which the sigma leaves out. "
            "Give a surveyed one with --reference-position"
        )
    if pair.baseline.sigma_m > _GOOD_BASELINE_M:
        yield "centimetres take half an hour or more of unbroken carrier phase from antennas near each other"


def _entered_m(locator: StationLocator) -> Position | None:
    """The position to check: the given or recorded one, and else the header's."""
    return locator.position_m if locator.source == "config" else locator.header_m


def _source(locator: StationLocator) -> Literal["given", "header", "measured"]:
    return "given" if locator.source == "config" else "header" if locator.surveyed else "measured"


def _why_no_position(path: Path, front: FrontEnd) -> str:
    if not front.sky.has_ephemerides:
        return f"{path} holds no ephemerides: give a navigation file with --nav"
    return (
        f"{path} gives no position: it never has four GPS, Galileo or BeiDou satellites that agree and have "
        "valid ephemerides. Are the ephemerides of that day?"
    )


def _common_epochs(
    fronts: tuple[FrontEnd, FrontEnd], events_a: Iterator[Event], events_b: Iterator[Event]
) -> Iterator[tuple[TrackedEpoch, TrackedEpoch]]:
    """Each front end gets the other's ephemerides too."""
    epochs_a = tracked_epochs(fronts[0], events_a, fronts[1].sky.add)
    epochs_b = tracked_epochs(fronts[1], events_b, fronts[0].sky.add)
    a, b = next(epochs_a, None), next(epochs_b, None)
    while a and b:
        lead_s = a.epoch.time.since(b.epoch.time)
        if abs(lead_s) < _SAME_EPOCH_S:
            yield a, b
        if lead_s < _SAME_EPOCH_S:
            a = next(epochs_a, None)
        if lead_s > -_SAME_EPOCH_S:
            b = next(epochs_b, None)


def _near_m(locator: StationLocator) -> Position | None:
    """The position in use, unless that is too far off for the solver, which takes ranges as straight."""
    measured, position_m = locator.measured, locator.position_m
    return (
        measured.point_m if measured and position_m and measured.excludes(position_m, _FAR_M) else position_m
    )


def _single_differences(
    sky: Sky, a: TrackedEpoch, b: TrackedEpoch, a_m: Position, b_m: Position
) -> SingleDifferences:
    rows_a, rows_b = _matching_rows(a.epoch.key, b.epoch.key)
    misfits_m, iodes = [], []
    for tracked, rows, position_m in (a, rows_a, a_m), (b, rows_b, b_m):
        arcs, satellite = tracked.arcs, tracked.arcs.layout.satellite_index[rows]
        view = sky.look(tracked.epoch.time, arcs.layout.satellites, tracked.longest_code_m, position_m)
        misfits_m.append(np.array([arcs.phase_m[rows], arcs.code_m[rows]]) - view.modelled_m[satellite])
        iodes.append(view.iode[satellite])
    phase_m, code_m = np.where(iodes[0] == iodes[1], misfits_m[0] - misfits_m[1], np.nan)
    elevation_deg, azimuth_deg = view.elevation_deg[satellite], view.azimuth_deg[satellite]
    return SingleDifferences(b.epoch.key[rows_b], phase_m, code_m, elevation_deg, azimuth_deg)


def _matching_rows(key_a: Ints, key_b: Ints) -> tuple[Ints, Ints]:
    """Equal signals, and on a satellite's band that has none, the first signal of each side."""
    _, same_a, same_b = np.intersect1d(key_a, key_b, return_indices=True)
    band_a, band_b = (satellite_of(key) * 10 + band_of(key) for key in (key_a, key_b))
    bands, first_a, first_b = np.intersect1d(band_a, band_b, return_indices=True)
    unmatched = ~np.isin(bands, band_a[same_a])
    return np.append(same_a, first_a[unmatched]), np.append(same_b, first_b[unmatched])


def _rounded(vector_m: Position) -> Position:
    return as_position(np.round(vector_m, 4))


def _duration(span_s: float) -> str:
    return f"{span_s / 3600:.1f} h" if span_s >= 3600 else f"{span_s / 60:.1f} min"
