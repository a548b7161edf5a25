"""The daemon's pipeline on a recording, with no broker and nothing stored."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, Unpack

from msgspec import Struct

from triblue.api.options import PathLike, ReceiverOptions, as_path, receiver_settings
from triblue.config.settings import ReceiverSettings, Settings
from triblue.mqtt.selection import Selection
from triblue.payloads.message import Message
from triblue.payloads.topics import full_topic
from triblue.pipeline import Pipeline
from triblue.pipeline.recording import recorded_events


class Published(Struct, gc=False):
    """A message as a subscriber would get it. docs/mqtt.md has each topic's payload."""

    topic: str
    payload: Any


def replay(path: PathLike, **options: Unpack[ReceiverOptions]) -> Iterator[Published]:
    """Each message that the daemon would publish for a recording, as `triblue replay` prints them."""
    by_event = replay_by_event(as_path(path), receiver_settings(options, path), Settings())
    # The first is taken now, so that a file that cannot be read fails here and not in the caller's loop.
    return chain(next(by_event), chain.from_iterable(by_event))


def replay_by_event(
    path: Path, receiver: ReceiverSettings, station: Settings, progress: Callable[[float], None] | None = None
) -> Iterator[list[Published]]:
    """Many messages together, since printing them so is far quicker."""
    root, wants = full_topic(station.mqtt.prefix, station.station, ""), Selection(station.mqtt).wants

    def published(messages: list[Message]) -> list[Published]:
        return [Published(root + message.topic, message.payload) for message in messages if wants(message)]

    pipeline, counters = Pipeline(receiver), Counter[str]()
    events = recorded_events(path, receiver, progress, counters=counters)
    yield from map(published, pipeline.handle_recorded(events))
    yield published([*pipeline.finish(), pipeline.status("streaming", None, counters)])
