"""One source as the page is told of it: its latest messages, and what follows from them and its history."""

from pathlib import Path
from typing import Any

import msgspec

from triblue.dashboard import headline, obstacles
from triblue.dashboard.headline import Headline
from triblue.dashboard.history.stored import Stored
from triblue.dashboard.source import Source

_OF_TRACKS = ("track", "cggtts")
_OF_EPOCHS = ("signals", "clock", "epoch")


def describe(
    source: Source, state: str, stored: Stored, heads: tuple[str, ...], now_s: float
) -> dict[str, Any]:
    """`heads` are the first levels of the topics that are wanted."""
    has_data = source.data_time_s is not None
    stored_heads = {topic.partition("/")[0] for topic in stored.topics}
    stored_only_tracks = not stored_heads.isdisjoint(_OF_TRACKS) and stored_heads.isdisjoint(_OF_EPOCHS)
    only_tracks = source.only_tracks if has_data else stored_only_tracks
    head = ("track" if only_tracks else "epoch") if source.is_link else "clock"
    known = [topic.split("/") for topic in (*stored.topics, *source.latest)]
    has_ended = state != "offline" and any(status.recording_ended for status in source.decoded("status"))
    return {
        "id": source.id,
        "station": source.station,
        "name": source.name,
        "is_link": source.is_link,
        "state": "ended" if has_ended else state,
        "age_s": source.age_s(now_s),
        "data_time_s": source.data_time_s if has_data else stored.newest_s,
        "only_tracks": only_tracks,
        "played": bool(source.playback_id),
        "systems": sorted(
            {levels[1] for levels in known if levels[0] in (*_OF_TRACKS, "clock", "epoch", "multipath")}
        ),
        "has_counter": ["pps"] in known,
        "headlines": _headlines(source, stored, head) if head in heads else [],
        "track_clocks": source.current_track_clocks(),
        "topics": {topic: msgspec.Raw(each.payload) for topic, each in source.current(*heads).items()},
    }


def checks(source: Source, recording: Path | None) -> list[obstacles.Check]:
    """None before a receiver's first epoch."""
    statuses = [] if source.is_link else source.decoded("status")
    return obstacles.checks(statuses[0], recording) if statuses and statuses[0].epochs else []


def _headlines(source: Source, stored: Stored, head: str) -> list[Headline]:
    if source.data_time_s is None:
        return [each for topic, each in stored.headlines.items() if topic.startswith(head)]
    latest = source.current(head).items()
    return [
        found for topic, each in latest if (found := headline.of_message(topic, each.decoded(), each.time_s))
    ]
