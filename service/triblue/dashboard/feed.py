"""Feeds a Network from the broker."""

import asyncio
import time

from triblue.dashboard.network import Network
from triblue.mqtt.subscription import subscribe
from triblue.settings import MqttSettings

_MESSAGES_PER_TURN = 50  # a backlog must not hold up the serial ports that share the event loop


async def follow(mqtt: MqttSettings, network: Network) -> None:
    """Runs until it is cancelled."""
    async for topic, payload, retained in subscribe(mqtt, [f"{mqtt.prefix}/#"], network.set_connected):
        network.receive(topic, payload, retained, time.monotonic())
        if network.received % _MESSAGES_PER_TURN == 0:
            await asyncio.sleep(0)
