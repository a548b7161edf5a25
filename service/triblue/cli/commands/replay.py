"""`triblue replay`: the daemon's pipeline on a recording, at full speed, to stdout."""

import gc
import logging
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import typer

from triblue.cli import options, station_options
from triblue.settings import ReceiverSettings, Settings
from triblue_drivers.errors import InputError

if TYPE_CHECKING:
    from triblue.payloads.message import Message

app = typer.Typer()
log = logging.getLogger(__name__)


class _Line(msgspec.Struct, gc=False):
    topic: str
    payload: msgspec.Struct


@app.command()
@options.with_flag_groups
def replay(
    file: options.Recording,
    config: station_options.Config = None,
    name: station_options.Name = None,
    station: station_options.Station = None,
    *,
    flags: options.TimingFlags,
) -> None:
    """Print each message that `run` would publish, as a line of JSON. Needs no broker, and stores nothing."""
    settings = station_options.station_settings(config, station)
    receiver = flags.over(msgspec.structs.replace(station_options.chosen_receiver(settings, name), source=""))
    _replay(file, receiver, _printer(settings))


def _printer(settings: Settings) -> "Callable[[Iterable[Message]], None]":
    from triblue.mqtt.selection import Selection
    from triblue.mqtt.topics import full_topic

    root, wants = full_topic(settings.mqtt.prefix, settings.station, ""), Selection(settings.mqtt).wants
    encode, write = msgspec.json.Encoder().encode_lines, sys.stdout.buffer.write

    def print_lines(messages: "Iterable[Message]") -> None:
        write(encode([_Line(root + each.topic, each.payload) for each in messages if wants(each)]))

    return print_lines


def _replay(file: Path, receiver: ReceiverSettings, show: "Callable[[Iterable[Message]], None]") -> None:
    # Imports and an epoch's rows make many objects and no cycles, so frequent collections would find nothing.
    gc.set_threshold(20_000)
    from itertools import chain

    from triblue.pipeline import Pipeline
    from triblue_drivers.counter.recorded import with_counter
    from triblue_drivers.epoch import Epoch
    from triblue_drivers.events import Notice
    from triblue_drivers.files.recording import Recording, read_navigation

    navigation = read_navigation(receiver.nav, receiver.day)
    recording = Recording(file, receiver.day, navigation=navigation)
    pipeline, has_epochs = Pipeline(receiver), False
    gc.freeze()  # or the collector walks all the imports once more at the exit
    for event in chain(navigation, with_counter(recording, receiver.counter.source)):
        show(pipeline.handle(event))
        if isinstance(event, Epoch):
            has_epochs = True
        elif isinstance(event, Notice):
            log.warning("%s", event.message)
    if not has_epochs:
        raise InputError(f"{file}: {recording.why_no_epochs()}")
    show([*pipeline.finish(), pipeline.status("streaming", None, recording.counters)])
    sys.stdout.flush()
