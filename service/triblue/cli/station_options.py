"""The options of `run` and `replay` that choose a config, and a receiver in it."""

from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from triblue.mqtt.topics import check_name, check_receiver_name
from triblue.settings import ReceiverSettings, Settings
from triblue_drivers.errors import InputError

Config = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="A TOML config.")]
Name = Annotated[
    str | None, typer.Option("--name", metavar="NAME", help="The receiver's name in topics.  [default: rx]")
]
Station = Annotated[
    str | None,
    typer.Option("--station", metavar="NAME", help="The station's name in topics.  [default: lab]"),
]


def station_settings(config: Path | None, station: str | None) -> Settings:
    settings = Settings()
    if config is not None:
        from triblue.config import load_config

        settings = load_config(config)
    if station is None:
        return settings
    check_name(station, "--station")
    return replace(settings, station=station)


def chosen_receiver(settings: Settings, name: str | None) -> ReceiverSettings:
    """The config's receiver that flags apply to: the one named, else the only one, else a new one."""
    if name is not None:
        check_receiver_name(name, "--name")
    for receiver in settings.receivers:
        if receiver.name == name:
            return receiver
    if len(settings.receivers) > 1:
        names = ", ".join(receiver.name for receiver in settings.receivers)
        raise InputError(f"the config has the receivers {names}: choose one of them with --name")
    receiver = settings.receivers[0] if settings.receivers else ReceiverSettings()
    return replace(receiver, name=name or receiver.name)
