"""`triblue compare`: the paper's second experiment, on CGGTTS or on observations."""

from pathlib import Path
from typing import Annotated

import typer

from triblue.cli import options
from triblue.settings import CggttsSettings, ReceiverSettings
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
    min_track: Annotated[int, typer.Option(metavar="S", min=0, max=780, help="Shortest track.")] = 780,
    same_ephemeris: Annotated[bool, typer.Option("--same-ephemeris", help="Only tracks of one IOE.")] = False,
    all_in_view: Annotated[bool, typer.Option("--all-in-view", help="For a long baseline.")] = False,
    broadcast_iono: Annotated[
        bool, typer.Option("--broadcast-iono", help="Correct single signals with the broadcast model.")
    ] = False,
    window: Annotated[
        float | None, typer.Option(metavar="S", help="Average observations over this, not over tracks.")
    ] = None,
    *,
    flags: options.PairFlags,
    as_json: options.Json = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every difference here.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write an offline report.")] = None,
) -> None:
    """Compare two receivers' clocks, A minus B: per signal, averaged, and ionosphere-free.

    A position or a delay without A: or B: before it holds for both.
    """
    from triblue.cggtts.codes import spelled
    from triblue.cli.progress import progress_bar
    from triblue.common_view.files import output
    from triblue.common_view.files.compare import Request
    from triblue.common_view.files.compare import compare as compared
    from triblue.common_view.files.report import write_comparison_report
    from triblue.common_view.files.selection import Selection
    from triblue.report.destination import check_destination, replacing

    for flag, value in ("--max-dsg", max_dsg), ("--window", window):
        if value is not None and not 0.001 <= value <= 1e6:
            raise InputError(f"{flag} must be a positive number, not {value:g}")
    if all_in_view and same_ephemeris:
        raise InputError("--same-ephemeris needs common view, so it does not go with --all-in-view")
    if csv and report and csv.resolve() == report.resolve():
        raise InputError(f"--csv and --report both name {csv}")
    for path in filter(None, (csv, report)):
        check_destination(path, [a, b, *(flags.nav or ())])
    first, second = flags.over(ReceiverSettings(cggtts=CggttsSettings(shortest_track_s=max(min_track, 60))))
    selection = Selection(
        system=None if system is None else _system_letter(system),
        sats=tuple(map(options.satellite_name, " ".join(sat or ()).replace(",", " ").split())),
        codes=tuple(dict.fromkeys(map(spelled, signals.replace(",", " ").split()))),
        mask_deg=first.mask_deg,
        max_dsg_ns=max_dsg,
        shortest_track_s=min_track,
        same_ephemeris=same_ephemeris,
    )
    request = Request(
        paths=(a, b),
        receivers=(first, second),
        selection=selection,
        all_in_view=all_in_view,
        broadcast_iono=broadcast_iono,
        window_s=window,
    )
    with progress_bar("Comparing") as progress:
        comparison = compared(request, progress)
    print(output.json_text(comparison) if as_json else output.text(comparison), flush=True)
    if csv:
        with replacing(csv) as stream:
            stream.writelines(output.csv_lines(comparison))
    if report:
        write_comparison_report(comparison, report)


def _system_letter(system: str) -> str:
    from triblue_drivers.signals import SYSTEM_NAMES

    letters = {name.upper(): letter for letter, full in SYSTEM_NAMES.items() for name in (letter, full)}
    if system.strip().upper() not in letters:
        raise InputError(f"--system must be one of {', '.join(SYSTEM_NAMES)}, not {system!r}")
    return letters[system.strip().upper()]
