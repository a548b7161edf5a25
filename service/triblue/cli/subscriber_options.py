"""The options of the commands that only listen to a broker."""

from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from triblue.cli.station_options import station_settings
from triblue.settings import Settings

Broker = Annotated[
    str | None,
    typer.Option(
        "--broker", metavar="URL", help="mqtt://host:port or mqtts://...  [default: this host's, on 1883]"
    ),
]


def subscriber_settings(config: Path | None, broker: str | None) -> Settings:
    settings = station_settings(config, None)
    return settings if broker is None else replace(settings, mqtt=replace(settings.mqtt, broker=broker))
