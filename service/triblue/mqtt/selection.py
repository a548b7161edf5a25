"""Which measurements go out, by `topics` and `publish_interval_s`. Status, alarms and records always do."""

from triblue.config.settings import MqttSettings
from triblue.payloads.message import Message
from triblue.payloads.topics import MEASUREMENT_KINDS, PER_EPOCH_KINDS, split_below_station
from triblue_drivers.gnsstime import TAG_LEAD_S, WEEK_S


class Selection:
    def __init__(self, mqtt: MqttSettings) -> None:
        self._interval_s = mqtt.publish_interval_s
        self._topics = None if mqtt.topics is None else tuple(f"{t.lower().strip('/')}/" for t in mqtt.topics)
        self._slot_by_topic: dict[str, float] = {}

    def wants(self, message: Message) -> bool:
        """Ask once per message: the first epoch of each interval of GPS time is the one that goes."""
        if self._topics is None and not self._interval_s:
            return True
        _, kind, detail = split_below_station(message.topic)
        if kind not in MEASUREMENT_KINDS:
            return True
        if self._topics is not None and not f"{kind}/{detail.lower()}/".startswith(self._topics):
            return False
        if not self._interval_s or kind not in PER_EPOCH_KINDS:
            return True
        week, tow_s = (getattr(message.payload, name) for name in ("gps_week", "gps_tow_s"))
        # A tag at x.997 s belongs to the next second, so that two stations keep the same epochs.
        slot: float = (week * WEEK_S + tow_s + TAG_LEAD_S) // self._interval_s
        is_new = self._slot_by_topic.get(message.topic) != slot
        self._slot_by_topic[message.topic] = slot
        return is_new
