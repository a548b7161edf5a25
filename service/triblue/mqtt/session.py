"""One connection to the broker: aiomqtt's client, with writes in batches and an end that cannot hang.

aiomqtt takes several turns of the event loop for each message in either direction, and does not wake a
waiting publish when the link drops. The subclass reaches paho directly for those, hence the pinned version.
"""

import asyncio
import contextlib
import logging
import math
import socket
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from typing import Any, NamedTuple

import aiomqtt
import paho.mqtt.client as paho
from aiomqtt import MqttError

from triblue.mqtt.endpoint import Endpoint

LARGEST_PAYLOAD_BYTES = 4_000_000
_MOST_UNREAD_BYTES = 16_000_000
_MOST_READ_AHEAD = 50
_KEEPALIVE_S = 15
_CONNECT_S = 8.0
_STALL_S = 30.0
_GOODBYE_S = 0.3

log = logging.getLogger(__name__)
_library_log = logging.getLogger(f"{__name__}.library")
_library_log.setLevel(logging.CRITICAL)  # each failure is reported once, by the caller


class Received(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


class Session(aiomqtt.Client):
    """Every method raises MqttError once the link is lost."""

    def __init__(
        self, broker: Endpoint, will: aiomqtt.Will | None, identifier: str | None, persistent: bool
    ) -> None:
        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            will=will,
            identifier=identifier,
            clean_session=not persistent,
            keepalive=_KEEPALIVE_S,
            timeout=math.inf,
            max_inflight_messages=0,
            logger=_library_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        # QoS 1 adds nothing to a clean session, and the embedded broker replays only 100 retained ones at it.
        self._listening_qos = int(persistent)
        self._unread: deque[Received] = deque()
        self._unread_bytes = 0
        self._read_ahead = 0
        self._unconfirmed: set[int] = set()
        self._readable = asyncio.Event()
        self._progress = asyncio.Event()
        self._disconnected.add_done_callback(self._on_lost)
        # A stop may come while we connect, and asyncio logs a failure that nobody has asked for.
        self._connected.add_done_callback(lambda connected: connected.cancelled() or connected.exception())

    async def write(self, messages: Iterable[Outgoing]) -> None:
        """QoS 0. Returns once the kernel has taken every byte."""
        # paho builds two costly objects per message for this callback, and nothing is read meanwhile.
        self._client.on_publish = None
        try:
            for topic, payload, retain in messages:
                self._client.publish(topic, payload, 0, retain)
            self._client.loop_write()
        finally:
            self._client.on_publish = self._on_publish
        await self._wait_while(self._client.want_write)

    async def deliver(self, messages: Iterable[Outgoing]) -> None:
        """QoS 1, in order. Returns once the broker has acknowledged them all."""
        ids = {self._client.publish(topic, payload, 1, retain).mid for topic, payload, retain in messages}
        self._unconfirmed |= ids
        await self._wait_while(lambda: not ids.isdisjoint(self._unconfirmed))

    async def listen(self, filters: Sequence[str]) -> bool:
        """Subscribes. False if the broker refused a filter."""
        granted = asyncio.ensure_future(self.subscribe([(each, self._listening_qos) for each in filters]))
        try:
            await asyncio.wait((granted, self._disconnected), timeout=_STALL_S, return_when="FIRST_COMPLETED")
            if not granted.done():
                raise MqttError("the broker did not answer a subscription")
            return not any(getattr(code, "is_failure", False) for code in granted.result())
        finally:
            granted.cancel()

    async def receive(self) -> Received:
        if not self._unread and self._read_ahead < _MOST_READ_AHEAD:
            # At one packet per turn of the loop, a subscriber would fall behind a busy receiver beside it.
            self._read_ahead += 1
            self._client.loop_read()
        while not self._unread:
            self._check()
            self._read_ahead = 0
            self._readable.clear()
            await self._readable.wait()
        message = self._unread.popleft()
        self._unread_bytes -= len(message.payload) + len(message.topic)
        return message

    async def close(self, *, politely: bool) -> None:
        """Unless it is closed politely, the broker publishes the will."""
        try:
            if politely and not self._disconnected.done():
                self._client.disconnect()
                await asyncio.wait((self._disconnected,), timeout=_GOODBYE_S)
        finally:
            if isinstance(link := self._client.socket(), socket.socket):
                # paho reads the end of the stream at the next turn of the loop, and tidies up.
                with contextlib.suppress(OSError):
                    link.shutdown(socket.SHUT_RDWR)

    async def _wait_while(self, busy: Callable[[], bool]) -> None:
        self._check()
        while busy():
            self._progress.clear()
            try:
                async with asyncio.timeout(_STALL_S):
                    await self._progress.wait()
            except TimeoutError:
                raise MqttError(f"the broker has taken nothing for {_STALL_S:g} s") from None
            self._check()

    def _check(self) -> None:
        if self._disconnected.done():
            raise MqttError("the connection was lost")

    def _on_lost(self, disconnected: asyncio.Future[None]) -> None:
        disconnected.exception()  # or asyncio logs it as never retrieved
        self._readable.set()
        self._progress.set()

    def _on_disconnect(self, *arguments: Any, **keywords: Any) -> None:
        if not self._connected.done():
            self._connected.set_exception(
                MqttError("it closed the connection (does it expect mqtts://, or a client certificate?)")
            )
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments, **keywords)

    def _on_publish(self, client: paho.Client, userdata: Any, mid: int, *_: Any, **__: Any) -> None:
        self._unconfirmed.discard(mid)
        self._progress.set()

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        if len(message.payload) > LARGEST_PAYLOAD_BYTES:
            log.warning("ignored a payload over the limit of %d MB", LARGEST_PAYLOAD_BYTES // 1_000_000)
        elif self._unread_bytes > _MOST_UNREAD_BYTES:
            log.warning("messages arrive from the broker faster than they are handled: dropping some")
        else:
            received = Received(message.topic, bytes(message.payload), bool(message.retain))
            self._unread.append(received)
            self._unread_bytes += len(received.payload) + len(received.topic)
            self._readable.set()

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if self._connected.done():
            # At once, since `write` may unregister before the next turn of the loop.
            self._loop.add_writer(sock.fileno(), client.loop_write)
        else:
            super()._on_socket_register_write(client, userdata, sock)

    def _on_socket_unregister_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if not self._loop.is_closed():
            super()._on_socket_unregister_write(client, userdata, sock)
            self._progress.set()

    def _on_socket_close(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        # paho's finaliser calls this too, perhaps after the loop has ended.
        if not self._loop.is_closed():
            super()._on_socket_close(client, userdata, sock)


@contextlib.asynccontextmanager
async def connect(
    broker: Endpoint,
    *,
    will: aiomqtt.Will | None = None,
    identifier: str | None = None,
    persistent: bool = False,
) -> AsyncIterator[Session]:
    """Raises MqttError with the cause if the broker cannot be reached or refuses."""
    session, finished = Session(broker, will, identifier, persistent), False
    try:
        try:
            async with asyncio.timeout(_CONNECT_S):
                await session.__aenter__()
        except TimeoutError:
            raise MqttError(f"no answer within {_CONNECT_S:g} s") from None
        yield session
        finished = True
    finally:
        await session.close(politely=finished)
