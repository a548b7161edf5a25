"""`triblue decode`: a recording's observations as CSV or RINEX 3, and its navigation data as RINEX 3."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from triblue.cli import options, station_options
from triblue_drivers.errors import InputError

_MIN_INTERVAL_S, _MAX_INTERVAL_S = 0.01, 86_400

app = typer.Typer()
log = logging.getLogger(__name__)


@app.command()
@options.with_flag_groups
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
    counter_delay: options.CounterDelay = None,
    pulse_advance: options.PulseAdvance = None,
    config: station_options.Config = None,
    name: station_options.ConfigReceiver = None,
    *,
    span: options.SpanFlags,
) -> None:
    """Print the observations of a recording as CSV or RINEX 3."""
    import sys
    from contextlib import nullcontext

    from triblue.cli.progress import progress_bar
    from triblue.studies.decode import export
    from triblue.studies.report.destination import check_destination, replacing
    from triblue_drivers import rinex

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

    flags = options.TimingFlags(
        nav=nav, day=day, counter=counter, counter_delay=counter_delay, pulse_advance=pulse_advance
    )
    settings = span.over(flags.over(station_options.configured_receiver(config, name, file)))
    navigation = rinex.NavigationFile() if nav_out else None
    with (
        replacing(out) if out else nullcontext(sys.stdout) as stream,
        progress_bar("Decoding", streams_to_stdout=not out or out.is_char_device()) as progress,
    ):
        on_event = navigation.add if navigation else None
        export(
            file,
            settings,
            stream,
            as_rinex=out_format == "rinex",
            interval_s=interval_s,
            on_event=on_event,
            progress=progress,
        )
    if nav_out and navigation:
        if not navigation.ephemerides:
            raise InputError(f"{file} holds no ephemeris: the observations were written, but not {nav_out}")
        with replacing(nav_out) as stream:
            stream.writelines(navigation.text())
        if navigation.lacks_later_models:
            log.warning("%s has only the first day's ionosphere model: decode each day by itself", nav_out)
