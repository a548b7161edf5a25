"""`triblue calibrate`: a receiver's internal delays, from a run beside a calibrated one."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from triblue.cli import options, pair_options

app = typer.Typer()

_INPUT = "CGGTTS, RINEX or a capture: a file or a folder."


@app.command()
@options.with_flag_groups
def calibrate(
    reference: Annotated[
        Path, typer.Argument(metavar="REFERENCE", help=f"The calibrated receiver. {_INPUT}")
    ],
    other: Annotated[Path, typer.Argument(metavar="OTHER", help="The receiver whose delays are wanted.")],
    system: Annotated[str | None, typer.Option(metavar="G|E|C", help="[default: all in common]")] = None,
    zero_baseline: Annotated[bool, typer.Option("--zero-baseline", help="Both are on one antenna.")] = False,
    *,
    flags: pair_options.PairFlags,
    as_json: options.Json = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write an offline report.")] = None,
) -> None:
    """Find OTHER's internal delay per signal, from a run beside REFERENCE on the same clock.

    A: before a position or a delay means REFERENCE, and B: means OTHER. Without either it holds for both.
    """
    from triblue.cli.progress import progress_bar
    from triblue.studies.calibrate import output
    from triblue.studies.calibrate.delays import calibrate as calibrated
    from triblue.studies.compare.request import make_request
    from triblue.studies.report.destination import check_destination

    if report:
        check_destination(report, [reference, other, *(flags.nav or ())])
    request = make_request(
        (reference, other), flags.receivers(reference, other), system=system, zero_baseline=zero_baseline
    )
    with progress_bar("Calibrating") as progress:
        calibration = calibrated(request, progress)
    for warning in calibration.warnings if as_json else ():
        logging.getLogger(__name__).warning("%s", warning)
    print(output.json_text(calibration) if as_json else output.text(calibration), flush=True)
    if report:
        output.write_calibration_report(calibration, report)
