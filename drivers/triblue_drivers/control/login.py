"""Logs in to a receiver on TCP, before any of its bytes are handed on. No reply is ever quoted.

Javad (GREIS 4.2, "Establishing Network Connections") asks `login:` for a stream, a to e or nothing for any,
and then `Password:`. Septentrio shows its prompt and takes `login, user, password`.
"""

import asyncio
import re
from contextlib import suppress

from triblue_drivers.transports.base import Transport
from triblue_drivers.transports.errors import Rejected

LOGIN_NEEDED = "the receiver asks for a login: give it as tcp://user:password@host:port"
PROMPT_S = 3.0
REPLY_S = 10.0  # a receiver is slow to refuse, on purpose
_JAVAD_ASKS = re.compile(rb"login: ?\Z")
# Every reply of a Septentrio receiver ends in this, which names the connection.
SEPTENTRIO_PROMPT = re.compile(rb"((?:COM|USB|IPS|OTG)\d|(?:IP|BT)\d\d)>")
_ANY_PROMPT = re.compile(_JAVAD_ASKS.pattern + b"|" + SEPTENTRIO_PROMPT.pattern)
_JAVAD_VERDICT = re.compile(rb"(?i)(logged in on [\w/]*%?)|login incorrect|login:")
_SEPTENTRIO_VERDICT = re.compile(rb"(?s)\$[RE][!:;?].*?" + SEPTENTRIO_PROMPT.pattern)
_MAX_BYTES = 65_536


class _Exchange:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self.unread = b""
        self.closed = False

    async def ask(self, line: bytes, reply: re.Pattern[bytes], wait_s: float) -> re.Match[bytes] | None:
        await self._transport.write(line)
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                while not reply.search(self.unread) and not self.closed and len(self.unread) < _MAX_BYTES:
                    data = await self._transport.read()
                    self.unread, self.closed = self.unread + data, not data
        if found := reply.search(self.unread):
            self.unread = self.unread[found.end() :]
        return found

    def drop_echo(self, sent: bytes) -> None:
        self.unread = self.unread.lstrip().removeprefix(sent)


def asks_for_login(data: bytes) -> bool:
    """Whether these bytes end in one of a Javad's two prompts."""
    return data.rstrip().endswith((b"login:", b"Password:"))


async def log_in(transport: Transport, login: str, notes: list[str]) -> bytes:
    """Returns the receiver's data that was read along the way. Raises Rejected."""
    user, _, password = login.encode().partition(b":")
    if not login.isprintable():
        raise Rejected(f"the login for {transport.name} holds a line end or another control character")
    exchange = _Exchange(transport)
    prompt = await exchange.ask(b"", _ANY_PROMPT, PROMPT_S)
    if prompt is None and not exchange.closed:
        prompt = await exchange.ask(b"\r", _ANY_PROMPT, PROMPT_S)
    if prompt is None:
        notes.append("no Javad or Septentrio receiver asked for the login, so it was not sent")
        return exchange.unread
    is_javad = _JAVAD_ASKS.match(prompt[0])
    if not await (_javad if is_javad else _septentrio)(exchange, user, password):
        cure = "the user is a stream from a to e that is free, or empty; " if is_javad else ""
        raise Rejected(f"the receiver at {transport.name} refused the login: {cure}check user and password")
    # The reply and any echo of the password end before this, so neither gets into the archive.
    return exchange.unread


async def _javad(exchange: _Exchange, user: bytes, password: bytes) -> bool:
    if not await exchange.ask(user + b"\r\n", re.compile(rb"(?i)password: ?"), REPLY_S):
        return False
    verdict = await exchange.ask(password + b"\r\n", _JAVAD_VERDICT, REPLY_S)
    if verdict is None:  # a firmware that says nothing of its verdict, and hangs up to refuse
        exchange.drop_echo(password)
        return not exchange.closed or bool(exchange.unread.strip())
    return bool(verdict[1])


async def _septentrio(exchange: _Exchange, user: bytes, password: bytes) -> bool:
    words = (b'"%s"' % word if re.search(rb"[ ,]", word) else word for word in (user, password))
    verdict = await exchange.ask(b"login, %s, %s\r" % tuple(words), _SEPTENTRIO_VERDICT, REPLY_S)
    if verdict is None:
        return False
    # Firmware without accounts does not know the command, and needs none.
    is_error = verdict[0].startswith((b"$R?", b"$E"))
    return not is_error or b"Invalid command" in verdict[0]
