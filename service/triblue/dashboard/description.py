"""One source as the page is told of it: its latest messages, and what follows from them and its history."""

from collections.abc import Sequence
from typing import Any

import msgspec

from triblue.dashboard import headline, obstacles
from triblue.dashboard.headline import Headline
from triblue.dashboard.history.stored import Stored
from triblue.dashboard.network import Network
from triblue.dashboard.source import Source

_OF_TRACKS = ("track", "cggtts")
_OF_EPOCHS = ("signals", "clock", "epoch")


def describe(
    source: Source, network: Network, stored: Stored, heads: tuple[str, ...], now_s: float
) -> dict[str, Any]:
    """`heads` are the first levels of the topics that are wanted."""
    state = network.state(source, now_s)
    has_data = source.data_time_s is not None
    stored_heads = {topic.partition("/")[0] for topic in stored.topics}
    stored_only_tracks = not stored_heads.isdisjoint(_OF_TRACKS) and stored_heads.isdisjoint(_OF_EPOCHS)
    only_tracks = source.only_tracks if has_data else stored_only_tracks
    of_epochs, of_tracks = ("epoch", "track") if source.is_link else ("clock", "cggtts")
    head = of_tracks if only_tracks else of_epochs
    known = [topic.split("/") for topic in (*stored.topics, *source.latest)]
    has_ended = state != "offline" and any(status.recording_ended for status in source.decoded("status"))
    return {
        "id": source.id,
        "station": source.station,
        "name": source.name,
        "is_link": source.is_link,
        "state": "ended" if has_ended else state,
        "has_outage": not has_ended and state != "streaming" and not network.awaits_upload(source, now_s),
        "age_s": source.age_s(now_s),
        "data_time_s": source.data_time_s if has_data else stored.newest_s,
        "only_tracks": only_tracks,
        "played": bool(source.playback_id),
        "systems": sorted(
            {levels[1] for levels in known if levels[0] in (*_OF_TRACKS, "clock", "epoch", "multipath")}
        ),
        "has_counter": ["pps"] in known,
        "lead_topic": head,  # the first level of the topics that the headlines come from
        "headlines": _headlines(source, stored, head) if of_epochs in heads else [],
        "topics": {topic: msgspec.Raw(message.payload) for topic, message in source.current(*heads).items()},
    }


def checks(source: Source, recording: Sequence[str]) -> list[obstacles.Check]:
    """None before a receiver's first epoch."""
    statuses = [] if source.is_link else source.decoded("status")
    return obstacles.checks(statuses[0], recording) if statuses and statuses[0].epochs else []


def _headlines(source: Source, stored: Stored, head: str) -> list[Headline]:
    if source.data_time_s is None:
        return [value for topic, value in stored.headlines.items() if topic.startswith(head)]
    if head == "cggtts":
        return list(source.current_track_clocks().values())
    latest = source.current(head).items()
    return [
        found
        for topic, message in latest
        if (found := headline.of_message(topic, message.decoded(), message.time_s))
    ]
