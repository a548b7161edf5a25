"""What aiomqtt's public interface cannot do, done on the paho client inside it.

This is the only place that reaches into aiomqtt, for one attribute, and the reason why aiomqtt is pinned to
the minor version that was tested. All that is used of paho is public.

- aiomqtt takes several turns of the event loop for each message, in either direction. Beside busy receivers,
  which decode an epoch at every turn, it would fall behind.
- It cannot drop a connection without a DISCONNECT packet, which withdraws the will.
- It does not notice a broker that hangs up before it has answered.
"""

import asyncio
import contextlib
import socket
from collections.abc import Callable, Iterable
from typing import Any

import aiomqtt
import paho.mqtt.client as paho


class PahoAccess:
    """Make it before the client connects."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self._paho: paho.Client = client._client
        self._loop = asyncio.get_running_loop()
        self._connected = False
        self._written: asyncio.Future[None] | None = None
        self.closed: asyncio.Future[None] = self._loop.create_future()
        self._paho.on_socket_close = self._followed_by(self._paho.on_socket_close, self._note_closed)
        self._paho.on_socket_unregister_write = self._followed_by(
            self._paho.on_socket_unregister_write, self._note_written
        )

    def note_connected(self) -> None:
        """aiomqtt watches the socket from the next turn of the loop on, which is too late for `write`."""
        self._connected = True
        self._paho.on_socket_register_write = lambda client, _, sock: self._loop.add_writer(
            sock.fileno(), client.loop_write
        )

    def write(self, messages: Iterable[tuple[str, bytes, bool]]) -> asyncio.Future[None] | None:
        """Publishes at QoS 0. If the kernel did not take every byte, gives a future for when it has."""
        # paho builds two costly objects per message for this callback, and nothing is read meanwhile.
        on_publish, self._paho.on_publish = self._paho.on_publish, None
        try:
            for topic, payload, retain in messages:
                self._paho.publish(topic, payload, 0, retain)
            self._paho.loop_write()
        finally:
            self._paho.on_publish = on_publish
        self._written = self._loop.create_future() if self._paho.want_write() else None
        return self._written

    def read_packet(self) -> None:
        """Takes one packet from the socket, if one is there."""
        self._paho.loop_read()

    def abort(self) -> None:
        """Drops the connection, so that the broker publishes the will."""
        # Nobody waits for the outcome any more, and asyncio would log it as a failure that went unseen.
        self._paho.on_disconnect = None
        if not self._connected:
            # A socket that is still opening must stay unused.
            self._paho.on_connect = self._paho.on_socket_open = None
            self._paho.on_socket_register_write = lambda *_: None
        if isinstance(sock := self._paho.socket(), socket.socket):
            # paho reads the end of the stream at the next turn of the loop, and tidies up.
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)

    def _followed_by(self, callback: Callable[..., None] | None, then: Callable[[], None]) -> Any:
        def both(*arguments: Any) -> None:
            # paho's finaliser calls these too, perhaps after the loop has ended.
            if callback and not self._loop.is_closed():
                callback(*arguments)
                then()

        return both

    def _note_closed(self) -> None:
        if not self.closed.done():
            self.closed.set_result(None)

    def _note_written(self) -> None:
        if self._written and not self._written.done():
            self._written.set_result(None)
