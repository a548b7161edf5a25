"""`triblue analyze`: the paper's first experiment on a recording."""

import re
from pathlib import Path
from typing import Annotated

import typer

from triblue.cli import options
from triblue_drivers.errors import InputError

app = typer.Typer()


@app.command()
def analyze(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A capture, a RINEX file, or a folder of them.")
    ],
    sat: Annotated[str | None, typer.Option(metavar="G25", help="Only this satellite.")] = None,
    pass_number: Annotated[
        int | None, typer.Option("--pass", metavar="N", min=1, help="With --sat: only its Nth pass.")
    ] = None,
    as_json: options.Json = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page with the figures.")
    ] = None,
    nav: options.Nav = None,
    position: options.Position = None,
    mask: options.Mask = None,
    day: options.Day = None,
    delay: options.Delay = None,
    cable_delay: options.CableDelay = None,
    ref_delay: options.RefDelay = None,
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

    settings = options.receiver_settings(
        nav=nav,
        position=position,
        mask_deg=mask,
        day=day,
        delays=delay,
        cable_delay_ns=cable_delay,
        ref_delay_ns=ref_delay,
    )
    if pass_number and sat is None:
        raise InputError("--pass needs --sat, to say whose pass")
    sat = None if sat is None else _satellite_name(sat)
    if report:
        check_destination(report, [file, *(nav or ())])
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


def _satellite_name(text: str) -> str:
    match = re.fullmatch(r"(?:PRN|([GRECJSI]))? ?([0-9]{1,2})", text.strip().upper())
    if not match:
        raise InputError(f"--sat needs a satellite such as G25 or E11, not {text!r}")
    return f"{match[1] or 'G'}{match[2]:0>2}"
