"""`triblue decode`: a recording's observations as CSV or RINEX 3, and its navigation data as RINEX 3."""

import logging
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from triblue.cli import options
from triblue_drivers.errors import InputError

if TYPE_CHECKING:
    from triblue.settings import CounterSettings
    from triblue_drivers.events import Event
    from triblue_drivers.files.export import NavigationFile

_MIN_INTERVAL_S, _MAX_INTERVAL_S = 0.01, 86_400

app = typer.Typer()
log = logging.getLogger(__name__)


@app.command()
def decode(
    file: options.Recording,
    out_format: Annotated[str, typer.Option("--format", metavar="csv|rinex", help="What to write.")] = "csv",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here, not to stdout.")] = None,
    nav_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the ephemerides here, as RINEX 3.")
    ] = None,
    interval_s: Annotated[
        float | None, typer.Option("--interval", metavar="S", help="Keep one epoch in S seconds.")
    ] = None,
    nav: options.Nav = None,
    day: options.Day = None,
    counter: options.Counter = None,
) -> None:
    """Print the observations of a recording as CSV or RINEX 3."""
    import sys
    from contextlib import nullcontext

    from triblue.analysis.source import recorded_events
    from triblue.report.destination import check_destination, replacing
    from triblue_drivers.files.export import NavigationFile, csv_text, rinex_text
    from triblue_drivers.rinex.writer import Station

    out_format = out_format.strip().lower()
    if out_format not in ("csv", "rinex"):
        raise InputError(f"--format must be csv or rinex, not {out_format!r}")
    if interval_s is not None and not _MIN_INTERVAL_S <= interval_s <= _MAX_INTERVAL_S:
        raise InputError(
            f"--interval must be from {_MIN_INTERVAL_S} to {_MAX_INTERVAL_S} seconds, not {interval_s:g}"
        )
    for destination in filter(None, (out, nav_out)):
        check_destination(destination, [file, *(nav or ())])
    if out and nav_out and out.resolve() == nav_out.resolve() and not out.is_char_device():
        raise InputError(f"--out and --nav-out both name {out}: give each a file of its own")

    settings = options.TimingFlags(nav=nav, day=day, counter=counter).over()
    events = _on_lab_clock(recorded_events(file, settings), settings.counter)
    navigation = NavigationFile()
    if nav_out:
        events = _gathering(events, navigation)
    if interval_s:
        events = _thinned(events, interval_s)
    station = Station(marker=file.name.split(".")[0].split("_")[0], interval_s=interval_s)
    with replacing(out) if out else nullcontext(sys.stdout) as stream:
        stream.writelines(csv_text(events) if out_format == "csv" else rinex_text(events, station))
    if nav_out:
        if not navigation.ephemerides:
            raise InputError(f"{file} holds no ephemeris: the observations were written, but not {nav_out}")
        with replacing(nav_out) as stream:
            stream.writelines(navigation.text())
        if navigation.lacks_later_models:
            log.warning("%s has only the first day's ionosphere model: decode each day by itself", nav_out)


def _on_lab_clock(recording: Iterable["Event"], counter: "CounterSettings") -> Iterator["Event"]:
    """With a counter, only the epochs that it ties to the lab's clock. A first reading says so."""
    from triblue_drivers.counter.reading import CounterReading
    from triblue_drivers.epoch import Epoch
    from triblue_drivers.events import Notice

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


def _gathering(events: Iterable["Event"], navigation: "NavigationFile") -> Iterator["Event"]:
    for event in events:
        navigation.add(event)
        yield event


def _thinned(events: Iterable["Event"], interval_s: float) -> Iterator["Event"]:
    from triblue_drivers.epoch import Epoch
    from triblue_drivers.files.thinning import Thinner

    thinner, has_epochs = Thinner(interval_s), False
    for event in events:
        if not isinstance(event, Epoch):
            yield event
        elif kept := thinner.take(event):
            has_epochs = True
            yield kept
    if not has_epochs:
        raise InputError(f"no epoch falls on a multiple of {interval_s:g} s: give a shorter --interval")
