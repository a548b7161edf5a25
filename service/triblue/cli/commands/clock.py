"""`triblue clock`: a clock's offset, frequency and stability, with their uncertainties."""

from pathlib import Path
from typing import Annotated

import typer

from triblue.cli import options, station_options
from triblue_drivers.errors import InputError

app = typer.Typer()

_SOURCE = "A recording or CGGTTS, as a file or a folder; or a receiver's folder in the daemon's state."


@app.command()
@options.with_flag_groups
def clock(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help=_SOURCE)],
    system: Annotated[str | None, typer.Option(metavar="G|E|C", help="[default: the first it has]")] = None,
    *,
    span: options.SpanFlags,
    precise: options.Precise = None,
    as_json: options.Json = False,
    phase_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write MJD and seconds, for Stable32 or allantools.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a page to print and sign.")
    ] = None,
    config: station_options.Config = None,
    name: station_options.ConfigReceiver = None,
    flags: options.TimingFlags,
) -> None:
    """Give a clock's offset from GNSS time and UTC, its frequency and stability, and their uncertainties."""
    from triblue.cli.progress import progress_bar
    from triblue.studies.clock.output import text_lines
    from triblue.studies.clock.source import measure_clock
    from triblue.studies.report.destination import check_destination, print_result
    from triblue.studies.report.phase_file import write_phase_file

    settings = span.over(flags.over(station_options.configured_receiver(config, name, source)))
    if phase_out and report and phase_out.resolve() == report.resolve():
        raise InputError(f"--phase-out and --report both name {report}")
    given = source, config, settings.counter.source, *settings.nav, *(precise or ())
    for path in filter(None, (phase_out, report)):
        check_destination(path, [term for term in given if term])
    with progress_bar("Measuring") as progress:
        result = measure_clock(source, settings, system, precise or (), progress)
    # The files come first, because a reader of the tables may close the pipe early.
    if phase_out:
        write_phase_file(phase_out, *result.series())
    if report:
        from triblue.studies.clock.report import write_clock_report

        write_clock_report(result, report)
    print_result(result.json_fields() if as_json else text_lines(result))
