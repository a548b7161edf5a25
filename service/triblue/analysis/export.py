"""A recording's observations as CSV or RINEX, on the lab's clock if a counter ties them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TextIO

from triblue.analysis.source import recorded_events
from triblue.settings import CounterSettings, ReceiverSettings
from triblue_drivers.counter.reading import CounterReading
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.export import csv_text, rinex_text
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
) -> None:
    """Writes the observations. `on_event` sees every event, also the epochs that the interval leaves out."""
    events = _on_lab_clock(recorded_events(path, settings), settings.counter)
    if on_event:
        events = _watched(events, on_event)
    if interval_s:
        events = _thinned(events, interval_s)
    station = Station(marker=path.name.split(".")[0].split("_")[0], interval_s=interval_s)
    out.writelines(rinex_text(events, station) if as_rinex else csv_text(events))


def _watched(events: Iterable[Event], on_event: Callable[[Event], None]) -> Iterator[Event]:
    for event in events:
        on_event(event)
        yield event


def _on_lab_clock(recording: Iterable[Event], counter: CounterSettings) -> Iterator[Event]:
    """With a counter, only the epochs that it ties to the lab's clock. A first reading says so."""
    events = iter(recording)
    # A reading comes before the first epoch if there is a counter.
    ahead = []
    for event in events:
        ahead.append(event)
        if isinstance(event, Epoch | CounterReading):
            break
    if not (counter.is_given or isinstance(ahead[-1], CounterReading)):
        yield from chain(ahead, events)
        return
    from triblue.timing.counter import on_lab_clock

    yield CounterReading(None)
    has_epochs, why = False, "it has no reading for their seconds"
    for event in on_lab_clock(chain(ahead, events), counter):
        has_epochs = has_epochs or isinstance(event, Epoch)
        why = event.message if isinstance(event, Notice) else why
        yield event
    if not has_epochs:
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
