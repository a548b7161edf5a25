"""`triblue analyze`: the paper's first experiment on a recording."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from triblue.cli import options, station_options
from triblue_drivers.errors import InputError

app = typer.Typer()


@app.command()
@options.with_flag_groups
def analyze(
    file: options.Recording,
    sat: Annotated[str | None, typer.Option(metavar="G25", help="Only this satellite.")] = None,
    pass_number: Annotated[
        int | None, typer.Option("--pass", metavar="N", min=1, help="With --sat: only its Nth pass.")
    ] = None,
    baseline: Annotated[
        Path | None,
        typer.Option(
            metavar="EARLIER", help="An earlier recording to compare the multipath with, by direction."
        ),
    ] = None,
    baseline_date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="Its date, if it carries no week.")
    ] = None,
    alarms: Annotated[
        bool,
        typer.Option(
            "--alarms", help="Also list when alarms on spoofing, jamming or limits would have stood."
        ),
    ] = False,
    as_json: options.Json = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page with the figures.")
    ] = None,
    config: station_options.Config = None,
    name: station_options.ConfigReceiver = None,
    *,
    flags: options.ReceiverFlags,
    span: options.SpanFlags,
) -> None:
    """Measure each signal's noise and multipath in a recording."""
    from triblue.cli.progress import progress_bar
    from triblue.studies.analyze.experiment import analyse_file
    from triblue.studies.analyze.output.tables import text_lines
    from triblue.studies.report.destination import check_destination, print_result

    configured = station_options.configured_receiver(config, name, file)
    settings = span.over(flags.over(configured))
    if baseline_date and baseline is None:
        raise InputError("--baseline-date needs --baseline, the recording of that date")
    earlier = (
        (baseline, replace(flags, day=baseline_date or flags.day).over(configured)) if baseline else None
    )
    if report:
        check_destination(report, [file, *settings.nav, *([baseline] if baseline else [])])
    with progress_bar("Analysing") as progress:
        experiment = analyse_file(file, settings, sat, pass_number, earlier, progress, alarms=alarms)
    # First, because a reader of the tables may close the pipe early.
    if report:
        from triblue.studies.analyze.output.html_report import write_html

        write_html(report, experiment)
    print_result(experiment.analysis if as_json else list(text_lines(experiment.analysis)))
