"""A TCP connection to a receiver, a serial server or a caster, with TLS for ntrips://."""

import asyncio
import os
import socket
import ssl

from triblue_drivers.transports.address import Address
from triblue_drivers.transports.base import KeepingReader, Transport
from triblue_drivers.transports.errors import TransportError

CONNECT_S = 10.0


async def open_tcp(address: Address) -> Transport:
    return Transport(str(address), *await open_streams(address))


async def open_streams(address: Address) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    loop, reader = asyncio.get_running_loop(), KeepingReader()
    try:
        async with asyncio.timeout(CONNECT_S):
            transport, protocol = await loop.create_connection(
                lambda: asyncio.StreamReaderProtocol(reader),
                address.host,
                address.port,
                ssl=ssl.create_default_context() if address.scheme == "ntrips" else None,
            )
    except OSError as error:
        raise TransportError(f"cannot connect to {address}: {_cause(error)}") from None
    transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    return reader, asyncio.StreamWriter(transport, protocol, reader, loop)


def _cause(error: OSError) -> str:
    match error:
        case ssl.SSLCertVerificationError():
            return f"its certificate is not trusted ({error.verify_message}); name its CA in SSL_CERT_FILE"
        case ssl.SSLError():
            return "the TLS handshake failed; for a caster without TLS use ntrip://"
        case socket.gaierror():
            return "the host name is not known; check its spelling and the DNS"
        case ConnectionRefusedError():
            return "nothing listens there; check the port and that the server runs"
        case TimeoutError():
            return f"no answer in {CONNECT_S:g} s; check the address and the firewall"
    return f"{os.strerror(error.errno) if error.errno else error}; check the address and the network"
