"""Feeds a Network from the broker, and the history from the daemon that it runs in."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

import msgspec

from triblue.config.settings import MqttSettings
from triblue.dashboard.network import Listener, Network
from triblue.dashboard.times import unix_s
from triblue.mqtt.schema import locate
from triblue.mqtt.session import Received
from triblue.mqtt.subscription import subscribe
from triblue.payloads.topics import parse_topic

_MESSAGES_PER_TURN = 50  # a backlog must not hold up the serial ports that share the event loop


async def follow(mqtt: MqttSettings, network: Network) -> None:
    """Runs until it is cancelled."""
    async for topic, payload, retained in subscribe(mqtt, [f"{mqtt.prefix}/#"], network.set_connected):
        network.receive(topic, payload, retained, time.monotonic())
        if network.received % _MESSAGES_PER_TURN == 0:
            await asyncio.sleep(0)


async def follow_own_records(records: AsyncIterator[Received], prefix: str, listener: Listener) -> None:
    """Transitions and tracks reach the history also while the broker is away. Repeats do no harm."""
    async for topic, payload, _ in records:
        parts = parse_topic(prefix, topic)
        if address := parts and locate(parts):
            # After a downgrade, the journal may hold a record that this release cannot read.
            with suppress(msgspec.DecodeError):
                message: Any = msgspec.json.decode(payload, type=address.type.payload)
                listener(address, message, unix_s(message.time))
