"""`triblue compare`: the paper's second experiment, on CGGTTS or on observations."""

import logging
from itertools import combinations
from pathlib import Path
from typing import Annotated

import typer

from triblue.cli import options, pair_options
from triblue_drivers.errors import InputError

app = typer.Typer()

_Texts = list[str] | None
_INPUT = "CGGTTS, RINEX or a capture: a file or a folder."


@app.command()
@options.with_flag_groups
def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help=_INPUT)],
    b: Annotated[Path, typer.Argument(metavar="B", help=_INPUT)],
    system: Annotated[
        str | None, typer.Option(metavar="G|E|C", help="[default: the first in common]")
    ] = None,
    signals: Annotated[
        str, typer.Option(metavar="L1C,L2C,L5C", help="Only these, on satellites that have them all.")
    ] = "",
    sat: Annotated[_Texts, typer.Option(metavar="G01", help="Only this satellite. Repeatable.")] = None,
    max_dsg: Annotated[float | None, typer.Option(metavar="NS", help="Leave out noisier tracks.")] = None,
    min_track: Annotated[int, typer.Option(metavar="S", help="Shortest track.")] = 780,
    same_ephemeris: Annotated[bool, typer.Option("--same-ephemeris", help="Only tracks of one IOE.")] = False,
    all_in_view: Annotated[bool, typer.Option("--all-in-view", help="For a long baseline.")] = False,
    broadcast_iono: Annotated[
        bool, typer.Option("--broadcast-iono", help="Correct single signals with the broadcast model.")
    ] = False,
    window: Annotated[
        float | None, typer.Option(metavar="S", help="Average observations over this, not over tracks.")
    ] = None,
    zero_baseline: Annotated[
        bool, typer.Option("--zero-baseline", help="Both are on one antenna: no --nav or position is needed.")
    ] = False,
    precise: options.Precise = None,
    *,
    flags: pair_options.PairFlags,
    as_json: options.Json = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every difference here.")] = None,
    phase_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write MJD and seconds, for Stable32 or allantools.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write an offline report.")] = None,
) -> None:
    """Compare two receivers' clocks, A minus B: per signal, from all codes, and from the carrier phase.

    A position or a delay without A: or B: before it holds for both.
    """
    from triblue.cli.progress import progress_bar
    from triblue.studies.compare import output
    from triblue.studies.compare.compare import compare as compared
    from triblue.studies.compare.report import write_comparison_report
    from triblue.studies.compare.request import make_request
    from triblue.studies.report.destination import check_destination, replacing
    from triblue.studies.report.phase_file import write_phase_file

    outputs = {"--csv": csv, "--phase-out": phase_out, "--report": report}
    for (one, path), (other, other_path) in combinations(outputs.items(), 2):
        if path and other_path and path.resolve() == other_path.resolve():
            raise InputError(f"{one} and {other} both name {path}")
    for path in filter(None, outputs.values()):
        check_destination(path, [a, b, *(flags.nav or ()), *(precise or ())])
    request = make_request(
        (a, b),
        flags.receivers(a, b),
        system=system,
        signals=signals,
        sat=sat or (),
        max_dsg=max_dsg,
        min_track=min_track,
        same_ephemeris=same_ephemeris,
        all_in_view=all_in_view,
        broadcast_iono=broadcast_iono,
        window=window,
        zero_baseline=zero_baseline,
        precise=precise or (),
    )
    with progress_bar("Comparing") as progress:
        comparison = compared(request, progress)
    for warning in comparison.warnings if as_json else ():
        logging.getLogger(__name__).warning("%s", warning)
    print(output.json_text(comparison) if as_json else output.text(comparison), flush=True)
    if csv:
        with replacing(csv) as stream:
            stream.writelines(output.csv_lines(comparison))
    if phase_out:
        write_phase_file(phase_out, *comparison.best_series())
    if report:
        write_comparison_report(comparison, report)
