"""`triblue check-config`: makes the checks that `run` makes, and starts nothing."""

import os
from pathlib import Path
from typing import Annotated

import typer

from triblue.cli.station_options import check_counters
from triblue_drivers.errors import InputError

app = typer.Typer()


@app.command("check-config")
def check_config(file: Annotated[Path, typer.Argument(help="A TOML config.")]) -> None:
    """Check a config and the files that it names, and print what it would run."""
    from triblue.config.loading import load_config
    from triblue.daemon.preflight import preflight
    from triblue.daemon.receiver import source_kind
    from triblue.mqtt.endpoint import endpoint
    from triblue.storage.state_folder import state_folder
    from triblue_drivers.transports.address import is_address, redact_address

    settings = load_config(file)
    try:
        preflight(settings)
        check_counters(settings)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    embedded = " (embedded)" if settings.mqtt.broker is None else ""
    print(f"station {settings.station}, broker {endpoint(settings.mqtt)}{embedded}")
    print(f"dashboard {settings.http.listen}")
    for receiver in settings.receivers:
        source = receiver.source
        absent = not is_address(source) and not os.path.exists(source)  # noqa: PTH110
        kind = "absent now" if absent else source_kind(source, state_folder(settings))
        print(f"receiver {receiver.name}: {redact_address(source)} ({kind})")
        if receiver.counter.is_given:
            print(f"  with the counter {receiver.counter.source}")
    for link in settings.links:
        print(f"link {link.name}: {link.a} minus {link.b}")
    print("The config is valid.")
