"""The paper's first experiment on a whole recording: events in, an Analysis out."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from triblue.config.settings import ReceiverSettings
from triblue.pipeline.recording import display_name, recorded_events, satellite_name
from triblue.studies.analyze.difference import SkyDifference, compare_sites
from triblue.studies.analyze.gain import combinations
from triblue.studies.analyze.intake import EpochIntake, taken_in
from triblue.studies.analyze.notes import notes
from triblue.studies.analyze.results import Analysis
from triblue.studies.analyze.statistics import SystemStatistics
from triblue.studies.analyze.system import SystemAnalyser
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event

_MAX_SEPARATING_INTERVAL_S = 10.0  # six epochs to the 60 s average take out most of the noise


class Experiment(NamedTuple):
    """The results, and what the report's figures are drawn from."""

    analysis: Analysis
    systems: list[SystemStatistics]
    difference: SkyDifference | None = None


def analyse_file(
    path: Path,
    settings: ReceiverSettings,
    sat: str | None = None,
    pass_number: int | None = None,
    baseline: tuple[Path, ReceiverSettings] | None = None,
    progress: Callable[[float], None] | None = None,
    *,
    alarms: bool = False,
) -> Experiment:
    """`pass_number` counts from 1. `baseline` is an earlier recording to compare the multipath with.

    `alarms` reads the recording once more, to find when they would have stood.
    """
    sat = None if sat is None else satellite_name(str(sat))
    if pass_number is not None and pass_number < 1:
        raise InputError(f"passes are counted from 1, so there is no pass {pass_number}")
    if pass_number and sat is None:
        raise InputError("--pass needs --sat, to say whose pass")
    if pass_number and baseline:
        raise InputError("--baseline compares whole recordings: leave out --pass")
    events, name = recorded_events(path, settings, progress), display_name(path)
    difference = None
    if baseline is None:
        analysis, systems = analyse(events, name, settings, sat, pass_number)
    else:
        earlier_events = recorded_events(*baseline, progress)
        with (
            taken_in(earlier_events, display_name(baseline[0]), baseline[1], sat) as earlier,
            taken_in(events, name, settings, sat) as intake,
        ):
            analysis, systems = _analyse(intake, sat, None)
            analysis.baseline, difference = compare_sites(intake, earlier)
    if alarms:
        from triblue.pipeline.recorded_alarms import recorded_alarms  # the whole pipeline is slow to import

        analysis.alarms = recorded_alarms(recorded_events(path, settings, progress, quiet=True), settings)
    return Experiment(analysis, systems, difference)


def analyse(
    events: Iterable[Event],
    name: str,
    settings: ReceiverSettings,
    sat: str | None = None,
    pass_number: int | None = None,
) -> tuple[Analysis, list[SystemStatistics]]:
    with taken_in(events, name, settings, sat) as intake:
        return _analyse(intake, sat, pass_number)


def _analyse(
    intake: EpochIntake, sat: str | None, pass_number: int | None
) -> tuple[Analysis, list[SystemStatistics]]:
    front_end, mask_deg = intake.front_end, intake.front_end.settings.mask_deg
    analyser = SystemAnalyser(intake, mask_deg)
    systems = [analyser.analyse(satellites, pass_number) for satellites in intake.systems()]
    systems = [system for system in systems if system.satellites]
    if not systems:
        what = f"{sat} never is" if sat else "no satellite is"
        raise InputError(f"{intake.name}: {what} above the mask of {mask_deg:g}°: lower --mask")
    separated = intake.interval_s <= _MAX_SEPARATING_INTERVAL_S
    analysis = Analysis(
        file=intake.name,
        receiver=front_end.info.model,
        start=intake.start,
        end=intake.end,
        epochs=len(intake.times_s),
        missing_epochs=intake.missing_epochs,
        gaps=intake.gaps,
        interval_s=intake.interval_s,
        separated=separated,
        clock_steps=intake.clock_steps,
        mask_deg=mask_deg,
        position_m=front_end.locator.position_m,
        sat=sat,
        signals=[signal for system in systems for signal in system.signals()],
        correlation=[system.correlation() for system in systems],
        blue=[
            combination
            for system in systems
            for combination in combinations(
                system.system, system.names, system.total, system.multipath if separated else None
            )
        ],
        satellites=[satellite for system in systems for satellite in system.satellites],
        notes=[],
        warnings=list(front_end.notices),
    )
    analysis.notes += notes(analysis, analyser, front_end.info, pass_number)
    return analysis, systems
