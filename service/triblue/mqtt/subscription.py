"""What a subscriber needs: messages that keep coming across broker restarts, and a single publish."""

import logging
from collections.abc import AsyncIterator, Callable, Sequence

from aiomqtt import MqttError

from triblue.config.settings import MqttSettings
from triblue.mqtt.endpoint import endpoint
from triblue.mqtt.session import Received, connect
from triblue_drivers.errors import InputError
from triblue_drivers.transports.backoff import BackOff

log = logging.getLogger(__name__)


async def subscribe(
    mqtt: MqttSettings,
    filters: Sequence[str],
    on_connection: Callable[[bool], None] | None = None,
    *,
    session_id: str | None = None,
) -> AsyncIterator[Received]:
    """Messages on full topic `filters`, for ever. Raises InputError only for settings that cannot work.

    `on_connection` gets True each time the subscription stands, and False after each loss or failed attempt.
    With a `session_id`, the broker holds what is published at QoS 1 while we are away.
    """
    back_off, broker, last_fault = BackOff(), endpoint(mqtt), None
    while True:
        try:
            async with connect(endpoint(mqtt), identifier=session_id, persistent=bool(session_id)) as session:
                if not await session.listen(filters):
                    raise MqttError("it refused a subscription: check its access list")
                back_off.reset()
                last_fault = None
                if on_connection:
                    on_connection(True)
                while True:
                    yield await session.receive()
        except (MqttError, InputError) as error:
            if str(error) != last_fault:
                last_fault = str(error)
                log.warning("broker %s: %s; trying again", broker, error)
            if on_connection:
                on_connection(False)
        await back_off.pause()
