"""Which payload belongs on which topic. Subscribers check by this table, and it gives docs/asyncapi.json.

A *source* is a receiver, `<station>/<receiver>`, or a link, `<station>/link/<link>`.
"""

from typing import NamedTuple

from msgspec import Struct

from triblue.payloads.events import Alarm, AlarmCommand, EventRecord
from triblue.payloads.links import LinkDifference, LinkStatus
from triblue.payloads.measurements import Clock, Correlation, Multipath, Satellites, Signals, SkyMap
from triblue.payloads.message import Delivery
from triblue.payloads.pps import Pps
from triblue.payloads.rf import Rf
from triblue.payloads.site import SiteChange
from triblue.payloads.status import Status
from triblue.payloads.topics import Topic
from triblue.payloads.tracks import Track


class TopicType(NamedTuple):
    pattern: str  # below the source
    payload: type[Struct]
    delivery: Delivery
    period_s: float | None = None  # of a measurement, where epochs come each second


_ALARM_TOPICS = (
    TopicType("event", EventRecord, Delivery.RECORD),
    TopicType("alarm/{kind}", Alarm, Delivery.RECORDED_STATE),
    TopicType("command", AlarmCommand, Delivery.RECORD),
)
RECEIVER_TOPICS = (
    TopicType("status", Status, Delivery.STATE),
    TopicType("signals", Signals, Delivery.MEASUREMENT, 1),
    TopicType("satellites", Satellites, Delivery.MEASUREMENT, 1),
    TopicType("clock/{system}", Clock, Delivery.MEASUREMENT, 1),
    TopicType("pps", Pps, Delivery.MEASUREMENT, 1),
    TopicType("multipath/{system}/{signal}", Multipath, Delivery.MEASUREMENT, 10),
    TopicType("correlation/{system}", Correlation, Delivery.MEASUREMENT, 60),
    TopicType("skymap/{band}", SkyMap, Delivery.STATE),
    TopicType("site", SiteChange, Delivery.STATE),
    TopicType("rf", Rf, Delivery.STATE),
    TopicType("track", Track, Delivery.RECORD),
    *_ALARM_TOPICS,
)
LINK_TOPICS = (
    TopicType("status", LinkStatus, Delivery.STATE),
    TopicType("epoch/{system}", LinkDifference, Delivery.MEASUREMENT, 1),
    TopicType("track/{system}", LinkDifference, Delivery.RECORD),
    *_ALARM_TOPICS,
)

_BY_SHAPE = {
    (of_link, kind.pattern.split("/")[0], kind.pattern.count("/") + 1): kind
    for of_link, kinds in ((False, RECEIVER_TOPICS), (True, LINK_TOPICS))
    for kind in kinds
}


class TopicAddress(NamedTuple):
    source: str
    topic: str  # below the source, such as `clock/G`
    type: TopicType


def locate(parts: Topic) -> TopicAddress | None:
    """None for `online`, and for a topic that is not in the table."""
    levels = [parts.kind, *parts.detail.split("/")] if parts.detail else [parts.kind]
    kind = _BY_SHAPE.get(("/" in parts.owner, parts.kind, len(levels)))
    return kind and TopicAddress(f"{parts.station}/{parts.owner}", "/".join(levels), kind)
