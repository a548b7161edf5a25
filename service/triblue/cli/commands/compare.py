"""`triblue compare`: the paper's second experiment, on CGGTTS or on observations."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace

from triblue.cli import options
from triblue.settings import CggttsSettings, ReceiverSettings
from triblue_drivers.errors import InputError

if TYPE_CHECKING:
    from triblue.common_view.selection import Selection

app = typer.Typer()

_Texts = list[str] | None
_INPUT = "CGGTTS, RINEX or a capture: a file or a folder."


def _per_side(flag: str, metavar: str, what: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(flag, metavar=f"[A:|B:]{metavar}", help=what)
    return option


@app.command()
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
    mask: options.Mask = None,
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
    nav: options.Nav = None,
    day: options.Day = None,
    position: Annotated[_Texts, _per_side("--position", "X,Y,Z", "Antenna, Earth-fixed metres.")] = None,
    delay: Annotated[_Texts, _per_side("--delay", "G1C=NS", "Internal delay of a signal.")] = None,
    cable_delay: Annotated[_Texts, _per_side("--cable-delay", "NS", "Antenna cable delay.")] = None,
    ref_delay: Annotated[_Texts, _per_side("--ref-delay", "NS", "Reference cable delay.")] = None,
    as_json: options.Json = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every difference here.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write an offline report.")] = None,
) -> None:
    """Compare two receivers' clocks, A minus B: per signal, averaged, and ionosphere-free.

    A position or a delay without A: or B: before it holds for both.
    """
    from dataclasses import replace as changed

    from triblue.cli.progress import progress_bar
    from triblue.common_view.files import output
    from triblue.common_view.files.compare import Request
    from triblue.common_view.files.compare import compare as compared
    from triblue.common_view.files.report import write_comparison_report
    from triblue.report.destination import check_destination, replacing

    for flag, value in ("--max-dsg", max_dsg), ("--window", window):
        if value is not None and not 0.001 <= value <= 1e6:
            raise InputError(f"{flag} must be a positive number, not {value:g}")
    if all_in_view and same_ephemeris:
        raise InputError("--same-ephemeris needs common view, so it does not go with --all-in-view")
    if csv and report and csv.resolve() == report.resolve():
        raise InputError(f"--csv and --report both name {csv}")
    for path in filter(None, (csv, report)):
        check_destination(path, [a, b, *(nav or ())])
    shared = options.receiver_settings(nav=nav, mask_deg=mask, day=day)
    shared = replace(shared, cggtts=CggttsSettings(shortest_track_s=max(min_track, 60)))
    first, second = (_receiver(shared, side, position, delay, cable_delay, ref_delay) for side in "AB")
    selection = changed(
        _selection(system, signals, sat),
        mask_deg=shared.mask_deg,
        most_dsg_ns=max_dsg,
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


def _receiver(
    shared: ReceiverSettings, side: str, position: _Texts, delay: _Texts, cable: _Texts, reference: _Texts
) -> ReceiverSettings:
    def own(texts: _Texts) -> list[str]:
        """Those for both sides, and then those for this one, which win."""
        split = [text.rpartition(":") for text in texts or ()]
        if unknown := [before for before, _, _ in split if before.strip().upper() not in ("", "A", "B")]:
            raise InputError(f"a value may begin with A: or B:, not with {unknown[0]}:")
        return [value for of in ("", side) for before, _, value in split if before.strip().upper() == of]

    def delay_ns(texts: _Texts, flag: str) -> float | None:
        try:
            return float(own(texts)[-1]) if own(texts) else None
        except ValueError:
            raise InputError(f"{flag} needs a number, not {own(texts)[-1]!r}") from None

    return options.receiver_settings(
        shared,
        position=own(position)[-1] if own(position) else None,
        delays=own(delay),
        cable_delay_ns=delay_ns(cable, "--cable-delay"),
        ref_delay_ns=delay_ns(reference, "--ref-delay"),
    )


def _selection(system: str | None, signals: str, sats: _Texts) -> "Selection":
    from triblue.cggtts.codes import spelled
    from triblue.common_view.selection import Selection
    from triblue_drivers.signals import SYSTEM_NAMES

    letters = {name.upper(): letter for letter, full in SYSTEM_NAMES.items() for name in (letter, full)}
    if system is not None and system.strip().upper() not in letters:
        raise InputError(f"--system must be one of {', '.join(SYSTEM_NAMES)}, not {system!r}")
    names = []
    for name in " ".join(sats or ()).replace(",", " ").upper().split():
        if not re.fullmatch("[GRECJSI][0-9]{1,2}", name):
            raise InputError(f"--sat needs a satellite such as G01, not {name!r}")
        names.append(name[0] + name[1:].zfill(2))
    return Selection(
        system=None if system is None else letters[system.strip().upper()],
        sats=tuple(names),
        codes=tuple(dict.fromkeys(map(spelled, signals.replace(",", " ").split()))),
    )
