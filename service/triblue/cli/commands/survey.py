"""`triblue survey`: the position of a recording's antenna."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from triblue.cli import options, station_options
from triblue.config.choice import receiver_of
from triblue_drivers.errors import InputError

app = typer.Typer()


@app.command()
@options.with_flag_groups
def survey(
    file: options.Recording,
    reference: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A recording of the same time from an antenna of known position."),
    ] = None,
    reference_position: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z", help="Of the reference's antenna, in place of its header's."),
    ] = None,
    position: Annotated[
        str | None, typer.Option(metavar="X,Y,Z", help="A position to check, in place of the header's.")
    ] = None,
    antenna_offset: options.AntennaOffset = None,
    reference_offset: Annotated[
        str | None, typer.Option(metavar="UP[,E,N]", help="The same for the reference's antenna.")
    ] = None,
    precise: options.Precise = None,
    nav: options.Nav = None,
    day: options.Day = None,
    config: station_options.Config = None,
    name: station_options.ConfigReceiver = None,
    as_json: options.Json = False,
    *,
    span: options.SpanFlags,
) -> None:
    """Measure where the antenna is: to decimetres by itself, or centimetres by --precise or --reference."""
    from triblue.cli.progress import progress_bar
    from triblue.studies import survey as surveying
    from triblue.studies.report.destination import print_result

    for flag, value in ("--reference-position", reference_position), ("--reference-offset", reference_offset):
        if value and reference is None:
            raise InputError(f"{flag} needs --reference, the recording of that antenna")
    if precise and reference:
        raise InputError("--precise measures the antenna by itself, so it does not go with --reference")
    flags = options.ReceiverFlags(nav=nav, day=day, position=position, antenna_offset=antenna_offset)
    settings = flags.over(station_options.configured_receiver(config, name, file))
    configured = receiver_of(station_options.station_settings(config, None), reference) if reference else None
    try:
        placed = replace(flags, position=reference_position, antenna_offset=None).over(configured)
    except InputError as error:
        raise InputError(f"--reference-position is read like --position: {error}") from None
    try:
        placed = options.ReceiverFlags(antenna_offset=reference_offset).over(placed)
    except InputError as error:
        raise InputError(f"--reference-offset is read like --antenna-offset: {error}") from None
    settings, other = span.over(settings), (reference, span.over(placed)) if reference else None
    with progress_bar("Surveying") as progress:
        result = surveying.survey(file, settings, other, progress, precise or ())
    if any(settings.antenna_offset_m):
        result.notes.append("This is the phase centre: with it in the config, leave antenna_offset_m out.")
    print_result(result if as_json else surveying.text_lines(result))
