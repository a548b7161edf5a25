"""One connection to the broker. No call can hang: each ends when the connection is lost or stalls."""

import asyncio
import contextlib
import logging
import math
import socket
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from typing import Any, NamedTuple

import aiomqtt
from aiomqtt import MqttError

from triblue.mqtt.endpoint import Endpoint
from triblue.mqtt.paho_access import PahoAccess

MAX_PAYLOAD_BYTES = 4_000_000
_MAX_UNREAD_BYTES = 16_000_000
_MAX_READ_AHEAD = 50  # messages, before other tasks get a turn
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


class Session:
    """Every method raises MqttError once the connection is lost."""

    def __init__(
        self, broker: Endpoint, will: aiomqtt.Will | None, identifier: str | None, persistent: bool
    ) -> None:
        self._client = aiomqtt.Client(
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
            queue_type=_queue_that_calls(self._accept),
            logger=_library_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._paho = PahoAccess(self._client)
        # QoS 1 adds nothing to a clean session, and the embedded broker replays only 100 retained ones at it.
        self._listening_qos = int(persistent)
        self._unread: deque[Received] = deque()
        self._unread_bytes = 0
        self._read_ahead = 0
        self._readable = asyncio.Event()
        self._lost: asyncio.Future[Any] = self._paho.closed

    async def open(self) -> None:
        opening = asyncio.ensure_future(self._client.__aenter__())
        try:
            await asyncio.wait((opening, self._lost), timeout=_CONNECT_S, return_when="FIRST_COMPLETED")
            if opening.done():
                opening.result()
            elif self._lost.done():
                raise MqttError(
                    "it closed the connection (does it expect mqtts://, or a client certificate?)"
                )
            else:
                raise MqttError(f"no answer within {_CONNECT_S:g} s")
        finally:
            _abandon(opening)
        self._paho.note_connected()
        # Messages go to `_accept`, so aiomqtt's iterator gives none, and ends only with the connection.
        self._lost = asyncio.ensure_future(anext(self._client.messages))
        self._lost.add_done_callback(_ignore_outcome)
        self._lost.add_done_callback(lambda _: self._readable.set())

    async def write(self, messages: Iterable[Outgoing]) -> None:
        """QoS 0. Returns once the kernel has taken every byte."""
        self._check()
        if written := self._paho.write(messages):
            await self._finish([written])
        self._check()

    async def deliver(self, messages: Iterable[Outgoing]) -> None:
        """QoS 1, in order. Returns once the broker has acknowledged them all."""
        self._check()
        publishing = [self._client.publish(topic, payload, 1, retain) for topic, payload, retain in messages]
        await self._finish([asyncio.ensure_future(call) for call in publishing])

    async def listen(self, filters: Sequence[str]) -> bool:
        """Subscribes. False if the broker refused a filter."""
        wanted = [(topic_filter, self._listening_qos) for topic_filter in filters]
        granted = asyncio.ensure_future(self._client.subscribe(wanted))
        await self._finish([granted])
        return not any(getattr(code, "is_failure", False) for code in granted.result())

    async def receive(self) -> Received:
        if not self._unread and self._read_ahead < _MAX_READ_AHEAD:
            # At one packet per turn of the loop, a subscriber would fall behind a busy receiver beside it.
            self._read_ahead += 1
            self._paho.read_packet()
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
            if politely and not self._is_lost():
                goodbye = asyncio.ensure_future(self._client.__aexit__(None, None, None))
                goodbye.add_done_callback(_ignore_outcome)
                await asyncio.wait((goodbye,), timeout=_GOODBYE_S)
        finally:
            self._paho.abort()
            self._lost.cancel()

    async def _finish(self, calls: Sequence[asyncio.Future[Any]]) -> None:
        """aiomqtt would let its calls wait for ever on a connection that is lost."""
        together = asyncio.gather(*calls)
        try:
            while not together.done():
                done_before = sum(call.done() for call in calls)
                await asyncio.wait((together, self._lost), timeout=_STALL_S, return_when="FIRST_COMPLETED")
                if not together.done():
                    self._check()
                    if sum(call.done() for call in calls) == done_before:
                        raise MqttError(f"the broker has taken nothing for {_STALL_S:g} s")
            if together.exception():
                raise MqttError("the connection was lost")
        finally:
            for future in together, *calls:
                _abandon(future)

    def _is_lost(self) -> bool:
        return self._lost.done() or self._paho.closed.done()

    def _check(self) -> None:
        if self._is_lost():
            raise MqttError("the connection was lost")

    def _accept(self, message: aiomqtt.Message) -> None:
        if len(message.payload) > MAX_PAYLOAD_BYTES:
            log.warning("ignored a payload over the limit of %d MB", MAX_PAYLOAD_BYTES // 1_000_000)
        elif self._unread_bytes > _MAX_UNREAD_BYTES:
            log.warning("messages arrive from the broker faster than they are handled: dropping some")
        else:
            received = Received(message.topic.value, bytes(message.payload), bool(message.retain))
            self._unread.append(received)
            self._unread_bytes += len(received.payload) + len(received.topic)
            self._readable.set()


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
        await session.open()
        yield session
        finished = True
    finally:
        await session.close(politely=finished)


def _queue_that_calls(accept: Callable[[aiomqtt.Message], None]) -> type[asyncio.Queue[aiomqtt.Message]]:
    """aiomqtt's own queue is bounded by count and not by size, and costs a task for each message."""

    class Queue(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            accept(item)

    return Queue


def _abandon(call: asyncio.Future[Any]) -> None:
    call.cancel()
    call.add_done_callback(_ignore_outcome)


def _ignore_outcome(call: asyncio.Future[Any]) -> None:
    """asyncio logs a failure that nobody has asked for."""
    if not call.cancelled():
        call.exception()
