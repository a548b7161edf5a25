"""A recording's observations as CSV or RINEX, on the lab's clock if a counter ties them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TextIO

from triblue.config.settings import ReceiverSettings
from triblue.payloads.evidence import Evidence
from triblue.pipeline.front_end import FrontEnd
from triblue.pipeline.recording import recorded_events
from triblue.timing.counter import untied_reason
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, RecordedSetup
from triblue_drivers.files.export import csv_text, rinex_text
from triblue_drivers.files.recording import Recording
from triblue_drivers.files.thinning import Thinner
from triblue_drivers.rinex.writer import Station


def export(
    path: Path,
    settings: ReceiverSettings,
    out: TextIO,
    *,
    as_rinex: bool,
    interval_s: float | None = None,
    on_event: Callable[[Event], None] | None = None,
    progress: Callable[[float], None] | None = None,
) -> None:
    """Writes the observations. `on_event` sees every event, also the epochs that the interval leaves out."""
    front = FrontEnd(settings)
    events = recorded_events(path, settings, progress)
    if on_event:
        events = _watched(events, on_event)
    events = with_setups(events, front)
    if interval_s:
        events = _thinned(events, interval_s)

    def configured(station: Station) -> Station:
        # A RINEX header already shows its recorded set-up, unless the lab has corrected it.
        in_force = settings if front.info.protocol == "rinex" else front.settings
        return station.configured(in_force.rinex.header_fields, in_force.position)

    station = Station(marker=path.name.split(".")[0].split("_")[0], interval_s=interval_s)
    if as_rinex:
        out.writelines(rinex_text(events, station, configured))
    else:
        out.writelines(csv_text(events, has_tied_epochs=_has_tied_epochs(path, settings)))


def _has_tied_epochs(path: Path, settings: ReceiverSettings) -> bool:
    """Reads ahead to the first epoch that a recorded counter ties. A pipe can be read only once."""
    if not (path.is_file() or path.is_dir()) or not Recording(path, settings.day).mentions_counter():
        return False
    events = with_setups(recorded_events(path, settings, quiet=True), FrontEnd(settings))
    return any(isinstance(event, RecordedSetup) and event.tied for event in events)


def _watched(events: Iterable[Event], on_event: Callable[[Event], None]) -> Iterator[Event]:
    for event in events:
        on_event(event)
        yield event


def with_setups(events: Iterable[Event], front: FrontEnd) -> Iterator[Event]:
    """The events, with each epoch after the set-up that holds for it, and tied if there is a counter."""
    in_force: object = None
    has_counter = has_tied = False
    why = "it has no reading for their seconds"
    for event in chain(events, [None]):
        has_counter = has_counter or front.counter.in_use
        epochs: Iterable[tuple[Epoch, Evidence | None]]
        if isinstance(event, Epoch) and not front.counter.in_use:
            epochs = [(event, None)]  # the front end would only cost time
        else:
            tracked = front.flush() if event is None else front.add(event)
            epochs = ((epoch.epoch, epoch.evidence) for epoch in tracked)
        for epoch, evidence in epochs:
            if reason := untied_reason(epoch):
                why = reason
                continue
            now = front.settings, front.setup, front.info, front.counter.in_use, evidence
            if now != in_force:
                in_force, setup = now, front.setup_of_epochs(evidence or front.evidence)
                has_tied = has_tied or setup.tied
                yield setup
            yield epoch
        if event is not None and not isinstance(event, Epoch | RecordedSetup):
            yield event
    if has_counter and not has_tied:
        raise InputError(f"the counter ties no epoch to the lab's clock: {why}")


def _thinned(events: Iterable[Event], interval_s: float) -> Iterator[Event]:
    thinner, has_epochs = Thinner(interval_s), False
    for event in events:
        if not isinstance(event, Epoch):
            yield event
        elif kept := thinner.take(event):
            has_epochs = True
            yield kept
    if not has_epochs:
        raise InputError(f"no epoch falls on a multiple of {interval_s:g} s: give a shorter --interval")
