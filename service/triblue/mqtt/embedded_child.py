"""The embedded broker's process: rumqttd on a port of its own, behind a relay on the port that clients use.

At QoS 1, rumqttd gives a new subscriber only 100 of the retained messages, and no setting changes that. So
the relay asks for QoS 0 in the subscriptions of a clean session, to which QoS 1 adds nothing. MQTT lets a
broker grant less than was asked for. All other bytes pass unchanged.

It is run as a script, and imports nothing of triblue, which would double its memory.
"""

import contextlib
import io
import logging
import os
import signal
import socket
import sys
import tempfile
import threading
import time

# The log holds 4 x 2 MB per filter, which bounds what a stalled subscriber costs.
_CONFIG = """
id = 0
[router]
max_connections = 1000
max_outgoing_packet_count = 10000
max_segment_size = 2000000
max_segment_count = 4
[v4.1]
name = "v4"
listen = "{host}:{port}"
next_connection_delay_ms = 1
[v4.1.connections]
connection_timeout_ms = 10000
max_payload_size = {packet_bytes}
max_inflight_count = 500
dynamic_filters = true
"""
_CONNECT, _SUBSCRIBE = 0x10, 0x82  # a packet's first byte
_CLEAN_SESSION = 0x02  # among the flags of CONNECT
_CHUNK_BYTES = 65_536


def _start_rumqttd(host: str, packet_bytes: int) -> tuple[str, int]:
    """Returns its address, once it listens."""
    from iotcore.iotcore import IotCoreBroker

    with socket.create_server((host, 0)) as free:
        port = free.getsockname()[1]
    try:
        with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
            print(_CONFIG.format(host=host, port=port, packet_bytes=packet_bytes), file=file, flush=True)
            broker = IotCoreBroker(config_path=file.name)
    except OSError:  # a full disk: go on with the library's own queue sizes
        broker = IotCoreBroker(listen=host, port=port, max_payload_size=packet_bytes)
    broker.start()
    while True:
        with contextlib.suppress(OSError), socket.create_connection((host, port)):
            return host, port
        time.sleep(0.02)


def _read_packet(stream: io.BufferedReader, max_bytes: int) -> tuple[bytes, bytearray]:
    """Its fixed header and the rest. Raises IndexError at the stream's end, and ValueError if too long."""
    header, length = bytes([stream.read(1)[0]]), 0
    for shift in 0, 7, 14, 21:
        header += bytes([byte := stream.read(1)[0]])
        length |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    if length > max_bytes:
        raise ValueError("rumqttd would hang up too")
    return header, bytearray(stream.read(length))


def _after_text(body: bytearray, at: int) -> int:
    """A text stands behind its length of two bytes."""
    return at + 2 + int.from_bytes(body[at : at + 2])


def _ask_for_qos_0(subscribe: bytearray) -> None:
    at = 2  # after the packet's id, each filter is followed by its QoS
    while at < len(subscribe):
        at = _after_text(subscribe, at)
        subscribe[at] = 0
        at += 1


def _pass_requests(client: socket.socket, broker: socket.socket, max_bytes: int) -> None:
    is_clean = False
    with contextlib.suppress(OSError, IndexError, ValueError), client.makefile("rb") as stream:
        while True:
            header, body = _read_packet(stream, max_bytes)
            if header[0] == _CONNECT:  # the protocol's name and level, then the flags
                is_clean = bool(body[_after_text(body, 0) + 1] & _CLEAN_SESSION)
            elif header[0] == _SUBSCRIBE and is_clean:
                _ask_for_qos_0(body)
            broker.sendall(header + body)
    with contextlib.suppress(OSError):
        broker.shutdown(socket.SHUT_WR)


def _relay(client: socket.socket, address: tuple[str, int], max_bytes: int) -> None:
    """Until rumqttd hangs up, which it does when the client has."""
    with contextlib.suppress(OSError), client, socket.create_connection(address) as broker:
        for end in client, broker:
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        requests = threading.Thread(target=_pass_requests, args=(client, broker, max_bytes))
        requests.start()
        with contextlib.suppress(OSError):
            while data := broker.recv(_CHUNK_BYTES):
                # A client that has gone may have left requests unread, so the connection is not cut here.
                with contextlib.suppress(OSError):
                    client.sendall(data)
        client.shutdown(socket.SHUT_RDWR)
        requests.join()


def _end_with_parent() -> None:
    """Our stdin is a pipe from the daemon, which closes even at a kill -9."""
    sys.stdin.buffer.read()
    os._exit(0)


def main(host: str, port: int, packet_bytes: int) -> None:
    # These reach the whole process group, and the daemon must still be able to flush to us.
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.SIG_IGN)
    logging.disable()
    threading.Thread(target=_end_with_parent).start()
    address = _start_rumqttd(host, packet_bytes)
    with socket.create_server((host, port)) as server:
        while True:
            try:
                threading.Thread(target=_relay, args=(server.accept()[0], address, packet_bytes)).start()
            except OSError:  # too many are open: those go on, and this one waits
                time.sleep(1)


if __name__ == "__main__":
    try:
        main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
    finally:
        os._exit(1)  # the daemon starts another, and must not wait for this one's threads
