"""`triblue analyze`: the paper's first experiment on a recording."""

from pathlib import Path
from typing import Annotated

import typer

from triblue.cli import options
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
    as_json: options.Json = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page with the figures.")
    ] = None,
    *,
    flags: options.ReceiverFlags,
) -> None:
    """Measure each signal's noise and multipath in a recording."""
    import sys

    import msgspec

    from triblue.analysis.experiment import analyse
    from triblue.analysis.html_report import write_html
    from triblue.analysis.source import recorded_events
    from triblue.analysis.tables import text_lines
    from triblue.cli.progress import progress_bar
    from triblue.report.destination import check_destination

    settings = flags.over()
    if pass_number and sat is None:
        raise InputError("--pass needs --sat, to say whose pass")
    sat = None if sat is None else options.satellite_name(sat)
    if report:
        check_destination(report, [file, *settings.nav])
    name = str(file).encode(errors="replace").decode()
    with progress_bar("Analysing") as progress:
        events = recorded_events(file, settings, progress)
        analysis, systems = analyse(events, name, settings, sat, pass_number)
    # First, because a reader of the tables may close the pipe early.
    if report:
        write_html(report, analysis, systems)
    if as_json:
        sys.stdout.buffer.write(msgspec.json.encode(analysis) + b"\n")
    else:
        sys.stdout.buffer.write("\n".join([*text_lines(analysis), ""]).encode(sys.stdout.encoding, "replace"))
