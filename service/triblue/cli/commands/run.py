"""`triblue run`: the daemon."""

import os
import re
import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from triblue.cli import options, station_options
from triblue.cli.options import with_given
from triblue.config.choice import chosen_receiver
from triblue.config.settings import ReceiverSettings, Settings
from triblue_drivers.errors import InputError

app = typer.Typer()

_EXIT_GRACE_S = 0.5
_FILE_NAME = re.compile(
    r"(?i)\.(ubx|jps|gps|sbf|rtcm3?|asc|raw|bin|dat|log|obs|rnx|crx|gz|z|zip|\d\d[od_])\Z"
)


@app.command()
@options.with_flag_groups
def run(
    source: Annotated[
        str | None,
        typer.Argument(help="A serial device, tcp://host:port, ntrip://..., a file, or a folder to watch."),
    ] = None,
    config: station_options.Config = None,
    name: station_options.Name = None,
    station: station_options.Station = None,
    baud: station_options.Baud = None,
    configure: Annotated[
        bool, typer.Option("--configure", help="Switch on the receiver's messages. Else nothing is sent.")
    ] = False,
    enable_l5: Annotated[
        bool, typer.Option("--enable-l5", help="With --configure: also make the receiver track GPS L5.")
    ] = False,
    broker: station_options.Broker = None,
    mqtt_port: station_options.MqttPort = None,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT|off", help="The dashboard.  [default: 127.0.0.1:8080]")
    ] = None,
    state_dir: Annotated[
        str | None, typer.Option(metavar="DIR", help="[default: ~/.local/state/triblue]")
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="N", help="For a file: data seconds per second, 0 for no limit.  [default: 1]"),
    ] = None,
    *,
    flags: options.TimingFlags,
    span: options.SpanFlags,
) -> None:
    """Monitor receivers and publish the results on MQTT, until stopped. Flags override the config."""
    station_options.check_one_broker(broker, mqtt_port)
    settings = with_given(station_options.station_settings(config, station), state_dir=state_dir)
    mqtt = with_given(settings.mqtt, broker=broker, port=mqtt_port)
    mqtt = mqtt if mqtt_port is None else replace(mqtt, broker=None)
    settings = replace(settings, mqtt=mqtt, http=with_given(settings.http, listen=http))

    def with_flags(receiver: ReceiverSettings) -> ReceiverSettings:
        receiver = span.over(with_given(receiver, source=source, baud=baud, speed=speed))
        if receiver.span.is_limited and not _is_played(receiver, settings):
            raise InputError(f"--from and --to choose a part of a file, and {receiver.name} plays none")
        return flags.over(with_given(receiver, configure=configure or None, enable_l5=enable_l5 or None))

    if source is not None or name is not None or flags.describes_one_antenna:
        chosen = chosen_receiver(settings, name)
        others = settings.receivers if len(settings.receivers) > 1 else (chosen,)
        receivers = tuple(with_flags(other) if other is chosen else other for other in others)
    else:
        receivers = tuple(map(with_flags, settings.receivers))
    settings = replace(settings, receivers=receivers)
    station_options.check_flags(settings)
    station_options.check_counters(settings)
    for typed in filter(None, (source, flags.counter)):
        _check_name(typed)
    if source and "://" not in source:
        # A share that cannot be reached now is tried again by the daemon.
        with suppress(OSError):
            _check_file(Path(source))
    _run(settings, http_given=http is not None)


def _is_played(receiver: ReceiverSettings, settings: Settings) -> bool:
    from triblue.daemon.receiver import source_kind
    from triblue.storage.state_folder import state_folder

    return source_kind(receiver.source, state_folder(settings)) == "file"


def _check_name(source: str) -> None:
    from triblue_drivers.transports.address import is_address
    from triblue_drivers.transports.devices import misnamed

    if not is_address(source) and not os.path.exists(source) and (mistake := misnamed(source)):  # noqa: PTH110
        raise InputError(mistake)


def _check_file(path: Path) -> None:
    """A port may be plugged in later, but a recording that is missing or unusable is a mistake."""
    from triblue_drivers.epoch import Epoch
    from triblue_drivers.files.recording import Recording, file_kind

    if path.suffix.lower() == ".toml":
        raise InputError(f"{path} is no source: give a config with --config")
    if path.is_file() or (not path.exists() and _FILE_NAME.search(path.name)):
        recording = Recording(path)
        if file_kind(path) != "raw" and not any(isinstance(event, Epoch) for event in recording):
            raise InputError(f"{path}: {recording.why_no_epochs()}")
        next(iter(Recording(path)), None)


def _run(settings: Settings, *, http_given: bool) -> None:
    import asyncio

    from triblue.daemon.station import run_daemon

    with asyncio.Runner() as runner:
        runner.run(run_daemon(settings, http_given=http_given))
        # All is saved. A thread that hangs on a name server or a dead disk must not hold up the exit.
        timer = threading.Timer(_EXIT_GRACE_S, os._exit, [0])
        timer.daemon = True
        timer.start()
