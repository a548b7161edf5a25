"""A payload with its topic and the way it must be delivered."""

from enum import Enum
from typing import NamedTuple

from msgspec import Struct


class Delivery(Enum):
    MEASUREMENT = "measurement"  # QoS 0, never retained, dropped first on a slow link
    STATE = "state"  # retained, and published again on every connect
    RECORD = "record"  # QoS 1 through the durable outbox
    RECORDED_STATE = "recorded_state"  # both of the last two


class Message(NamedTuple):
    topic: str  # below `<prefix>/<station>/`, such as `rx/clock/G`
    payload: Struct
    delivery: Delivery = Delivery.MEASUREMENT
