"""The daemon's pipeline on a recording, with no broker and nothing stored."""

import logging
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any, Unpack

from msgspec import Struct

from triblue.api.options import PathLike, ReceiverOptions, as_path, receiver_settings
from triblue.mqtt.selection import Selection
from triblue.mqtt.topics import full_topic
from triblue.payloads.message import Message
from triblue.pipeline import Pipeline
from triblue.settings import ReceiverSettings, Settings
from triblue_drivers.counter.recorded import with_counter
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.recording import Recording, read_navigation

log = logging.getLogger(__name__)


class Published(Struct, gc=False):
    """A message as a subscriber would get it. docs/mqtt.md has each topic's payload."""

    topic: str
    payload: Any


def replay(path: PathLike, **options: Unpack[ReceiverOptions]) -> Iterator[Published]:
    """Each message that the daemon would publish for a recording, as `triblue replay` prints them."""
    by_event = replay_by_event(as_path(path), receiver_settings(options), Settings())
    # The first is taken now, so that a file that cannot be read fails here and not in the caller's loop.
    return chain(next(by_event), chain.from_iterable(by_event))


def replay_by_event(path: Path, receiver: ReceiverSettings, station: Settings) -> Iterator[list[Published]]:
    """Many messages together, since printing them so is far quicker."""
    root, wants = full_topic(station.mqtt.prefix, station.station, ""), Selection(station.mqtt).wants

    def published(messages: list[Message]) -> list[Published]:
        return [Published(root + each.topic, each.payload) for each in messages if wants(each)]

    navigation = read_navigation(receiver.nav, receiver.day)
    recording = Recording(path, receiver.day, navigation=navigation)
    pipeline, events = Pipeline(receiver), chain(navigation, with_counter(recording, receiver.counter.source))
    yield from map(published, pipeline.handle_recorded(map(_logged, events)))
    closing = pipeline.finish()
    if not pipeline.front.latest:
        raise InputError(f"{path}: {recording.why_no_epochs()}")
    yield published([*closing, pipeline.status("streaming", None, recording.counters)])


def _logged(event: Event) -> Event:
    if isinstance(event, Notice):
        log.warning("%s", event.message)
    return event
