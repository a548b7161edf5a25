"""The options that the commands of a station share: its config, a receiver in it, and its ports."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from triblue.cli.options import whole_number_option, with_given
from triblue.config.choice import chosen_receiver
from triblue.config.settings import ReceiverSettings, Settings
from triblue.payloads.topics import check_name
from triblue_drivers.errors import InputError

Config = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="A TOML config.")]
Name = Annotated[
    str | None, typer.Option("--name", metavar="NAME", help="The receiver's name in topics.  [default: rx]")
]
ConfigReceiver = Annotated[
    str | None, typer.Option("--name", metavar="NAME", help="The config's receiver, if it has several.")
]
Station = Annotated[
    str | None,
    typer.Option("--station", metavar="NAME", help="The station's name in topics.  [default: lab]"),
]
Baud = Annotated[int | None, whole_number_option("--baud", "baud", "RATE", "[default: find it]")]
Broker = Annotated[
    str | None,
    typer.Option("--broker", metavar="URL", help="mqtt://host:port or mqtts://...  [default: embedded]"),
]
SubscriberBroker = Annotated[
    str | None,
    typer.Option(
        "--broker", metavar="URL", help="mqtt://host:port or mqtts://...  [default: this host's, on 1883]"
    ),
]
MqttPort = Annotated[
    int | None,
    whole_number_option("--mqtt-port", "port", "PORT", "Of the embedded broker.  [default: 1883]"),
]

# By the end of a key's place.
_FLAG_BY_KEY = {
    "counter.source": "--counter",
    "source": "SOURCE",
    "listen": "--http",
    "speed": "--speed",
    "enable_l5": "--enable-l5",
}


def check_flags(settings: Settings) -> None:
    """Checks the settings that flags have made. A fault is named by its flag."""
    from triblue.config.checks import SettingError, check_settings

    try:
        check_settings(settings)
    except SettingError as error:
        place = ".".join(map(str, error.place))
        flag = next((flag for key, flag in _FLAG_BY_KEY.items() if place.endswith(key)), None)
        raise InputError(f"{flag} {error.problem}" if flag else str(error)) from None


def check_counters(settings: Settings) -> None:
    """A live receiver needs a live counter, and a recording its logs."""
    from triblue_drivers.counter.openttp import is_log
    from triblue_drivers.transports.address import is_address

    for receiver in settings.receivers:
        if not receiver.counter.is_given:
            continue
        source, logs = Path(receiver.source), is_log(receiver.counter.source or "")
        with suppress(OSError):  # a share that is away
            if logs and (is_address(receiver.source) or source.is_char_device()):
                raise InputError(f"{receiver.name}: a counter's logs serve only a recording: give its port")
            if not is_address(receiver.source) and source.is_dir():
                raise InputError(f"{receiver.name}: a watched folder takes no counter: use `triblue replay`")


def check_one_broker(broker: str | None, mqtt_port: int | None) -> None:
    if broker is not None and mqtt_port is not None:
        raise InputError("--mqtt-port is for the embedded broker: with --broker, put the port in its address")


def station_settings(config: Path | None, station: str | None) -> Settings:
    settings = Settings()
    if config is not None:
        from triblue.config.loading import load_config

        settings = load_config(config)
    if station is None:
        return settings
    check_name(station, "--station")
    return replace(settings, station=station)


def subscriber_settings(config: Path | None, broker: str | None) -> Settings:
    """For the commands that only listen to a broker."""
    settings = station_settings(config, None)
    return replace(settings, mqtt=with_given(settings.mqtt, broker=broker))


def configured_receiver(config: Path | None, name: str | None, recording: Path) -> ReceiverSettings:
    """What a config says of a recording's receiver. Flags go over it."""
    return chosen_receiver(station_settings(config, None), name, recording)
