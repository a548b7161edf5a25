"""An NTRIP client. It asks in version 2 and takes a version 1 (ICY) or version 2 (HTTP, chunked) reply."""

import asyncio
import base64
import re
from dataclasses import replace
from urllib.parse import quote, unquote, urljoin, urlsplit

from triblue_drivers.transports.address import Address, parse_address
from triblue_drivers.transports.base import CHUNK_BYTES, Transport
from triblue_drivers.transports.errors import Rejected, TransportError
from triblue_drivers.transports.tcp import CONNECT_S, open_streams

_MAX_HEADERS = 100
_MOUNTPOINTS_SHOWN = 10
_MAX_REDIRECTS = 5
_REDIRECTS = 301, 302, 303, 307, 308
_SCHEME_AND_PORT = {
    "http": ("ntrip", 80),
    "https": ("ntrips", 443),
    "ntrip": ("ntrip", 2101),
    "ntrips": ("ntrips", 443),
}
_REFUSALS = {
    401: "refused the login: check user and password, as in ntrip://user:password@host:port/mountpoint",
    403: "does not let this user read the mountpoint: ask its operator",
    404: "does not have this mountpoint, or it is offline: check its name and letter case",
    429: "says that it is asked too often",
}


async def open_ntrip(address: Address) -> Transport:
    """Follows redirects. Raises Rejected for a refusal that a caster counts against its client."""
    target = address
    for _ in range(1 + _MAX_REDIRECTS):
        transport = _NtripTransport(str(target), *await open_streams(target))
        try:
            location = await _ask(transport, target)
        except Rejected as refusal:
            if address.login is not None and target.login is None:
                raise Rejected(
                    f"{refusal}. {address} redirects to it, and a login is not passed on: "
                    "if you trust that caster, give its address as the source"
                ) from None
            raise
        if location is None:
            return transport
        await transport.close()
        target = _redirected(target, location)
    raise Rejected(f"the caster {address} redirects more than {_MAX_REDIRECTS} times: ask its operator")


async def _ask(transport: "_NtripTransport", address: Address) -> str | None:
    try:
        async with asyncio.timeout(CONNECT_S):
            return await transport.request(address)
    except BaseException as error:
        await transport.close()
        if isinstance(error, TimeoutError):
            raise TransportError(
                f"{address} did not reply in {CONNECT_S:g} s: is it an NTRIP caster?"
            ) from None
        raise


def _redirected(address: Address, location: str) -> Address:
    """The login goes along only to the same host and port, or to that host with TLS."""
    web_scheme = "https" if address.scheme == "ntrips" else "http"
    try:
        url = urlsplit(
            urljoin(f"{web_scheme}://{address.host_and_port}/{quote(address.mountpoint)}", location)
        )
        scheme, default_port = _SCHEME_AND_PORT[url.scheme]
        place = url.netloc.rpartition("@")[2] + ("" if url.port else f":{default_port}")
        target = replace(
            parse_address(f"{scheme}://{place}"), mountpoint=unquote(url.path).strip("/"), query=url.query
        )
        if not location or not (target.mountpoint + target.query).isprintable() or " " in target.query:
            raise ValueError
    except (KeyError, ValueError, TransportError):
        raise Rejected(f"the caster {address} redirects to no usable address: ask its operator") from None
    if (address.scheme, scheme) == ("ntrips", "ntrip"):
        raise Rejected(
            f"the caster {address} redirects to {target}, which has no TLS: give that as the source"
        )
    is_trusted = target.host == address.host and (target.port == address.port or scheme == "ntrips")
    return replace(target, login=address.login if is_trusted else None)


class _NtripTransport(Transport):
    _chunked = False
    _left_in_chunk = 0

    async def request(self, address: Address) -> str | None:
        """Returns the location of a redirect, or None when the stream follows."""
        await self.write(_request(address))
        status = await self._line()
        # A version 1 caster may send data right after this line. Any header lines are junk to the decoder.
        if status.startswith(b"ICY 200"):
            return None
        if not status:
            raise TransportError(
                f"{address} closed without a reply: check the port, and ntrip:// or ntrips://"
            )
        if status.startswith(b"ERROR - "):
            code = 401 if b"password" in status.lower() else 404
            raise Rejected(f"the caster {address} {_REFUSALS[code]}")
        if not (reply := re.match(rb"(HTTP/1\.\d|SOURCETABLE) +(\d{3})", status)):
            raise TransportError(f"{address} is not an NTRIP caster: for a plain stream use tcp://")
        if (code := int(reply[2])) in _REDIRECTS:
            return (await self._headers()).get(b"location", b"").decode("latin-1")
        if code != 200:
            refusal = _REFUSALS.get(code, f"replied with status {code}: check the address, or try later")
            # From 500 up the fault is the caster's own, and soon over.
            raise (Rejected if code < 500 else TransportError)(f"the caster {address} {refusal}")
        headers = await self._headers()
        self._chunked = b"chunked" in headers.get(b"transfer-encoding", b"").lower()
        content = headers.get(b"content-type", b"").lower()
        if reply[1] == b"SOURCETABLE" or b"sourcetable" in content:
            problem = _REFUSALS[404] if address.mountpoint else "needs a mountpoint after the port"
            raise Rejected(f"the caster {address} {problem}{await self._offer()}")
        if b"html" in content:
            raise Rejected(f"{address} is a web page, not an NTRIP stream: check port and mountpoint")
        return None

    async def read(self) -> bytes:
        if not self._chunked:
            return await super().read()
        while not self._left_in_chunk:
            line = await self._line()
            if line in (b"\r\n", b"\n"):
                continue
            if not line.endswith(b"\n"):
                return b""
            if not (size := re.fullmatch(rb"([0-9A-Fa-f]{1,8})\s*(;.*)?\s*", line)):
                raise TransportError(f"the caster {self.name} sent a damaged chunk header")
            self._left_in_chunk = int(size[1], 16)
            if not self._left_in_chunk:
                return b""
        data = await self._reader.read(min(self._left_in_chunk, CHUNK_BYTES))
        self._left_in_chunk -= len(data)
        return data

    async def _line(self) -> bytes:
        try:
            return await self._reader.readline()
        except ValueError:
            raise TransportError(
                f"{self.name} sent a line of over {CHUNK_BYTES} bytes: it is not NTRIP"
            ) from None

    async def _headers(self) -> dict[bytes, bytes]:
        headers: dict[bytes, bytes] = {}
        for _ in range(_MAX_HEADERS):
            name, _colon, value = (await self._line()).strip().partition(b":")
            if not name:
                return headers
            headers[name.lower()] = value.strip()
        raise TransportError(f"{self.name} sent over {_MAX_HEADERS} header lines: it is not NTRIP")

    async def _offer(self) -> str:
        table = b""
        while len(table) < CHUNK_BYTES and b"ENDSOURCETABLE" not in table and (data := await self.read()):
            table += data
        names = [name.decode() for name in re.findall(rb"(?m)^STR;([\w.-]{1,100});", table)]
        more = ", ..." if len(names) > _MOUNTPOINTS_SHOWN else ""
        return f" (it offers {', '.join(names[:_MOUNTPOINTS_SHOWN])}{more})" if names else ""


def _request(address: Address) -> bytes:
    query = f"?{address.query}" if address.query else ""
    lines = [
        f"GET /{quote(address.mountpoint)}{query} HTTP/1.1",
        f"Host: {address.host_and_port if address.host.isascii() else address.host.encode('idna').decode()}",
        "Ntrip-Version: Ntrip/2.0",
        "User-Agent: NTRIP triblue",
        "Connection: close",
    ]
    if address.login is not None:
        lines.append(f"Authorization: Basic {base64.b64encode(address.login.encode()).decode()}")
    return "\r\n".join([*lines, "", ""]).encode()
