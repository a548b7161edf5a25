"""`triblue decode`: a recording's observations as CSV or RINEX 3."""

from pathlib import Path
from typing import Annotated

import typer

from triblue.cli import options
from triblue_drivers.errors import InputError

app = typer.Typer()


@app.command()
def decode(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A capture, a RINEX file, or a folder of them.")
    ],
    out_format: Annotated[str, typer.Option("--format", metavar="csv|rinex", help="What to write.")] = "csv",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here, not to stdout.")] = None,
    nav: options.Nav = None,
    day: options.Day = None,
) -> None:
    """Print the observations of a recording as CSV or RINEX 3."""
    import sys
    from contextlib import nullcontext

    from triblue.analysis.export import csv_text, rinex_text
    from triblue.analysis.source import recorded_events
    from triblue.report.destination import check_destination, replacing

    out_format = out_format.strip().lower()
    if out_format not in ("csv", "rinex"):
        raise InputError(f"--format must be csv or rinex, not {out_format!r}")
    if out:
        check_destination(out, [file, *(nav or ())])
    events = recorded_events(file, options.receiver_settings(nav=nav, day=day))
    with replacing(out) if out else nullcontext(sys.stdout) as stream:
        stream.writelines(csv_text(events) if out_format == "csv" else rinex_text(events, file.name))
