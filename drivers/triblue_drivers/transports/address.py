"""Takes a tcp://, ntrip:// or ntrips:// address apart, without ever showing its password."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from triblue_drivers.transports.errors import TransportError

_DEFAULT_PORTS = {"tcp": None, "ntrip": 2101, "ntrips": 443}
ADDRESS_FORMS = "tcp://host:port or ntrip://user:password@host:port/mountpoint (ntrips:// for TLS)"
_HIDDEN = "***"
_SCHEME = re.compile(r"\s*[A-Za-z][A-Za-z0-9+]{1,11}://")
# What is left of a login when the scheme is missing: an @ behind a colon or before a port, or a colon that
# begins no port and no time of day. Whatever begins like a path is one.
_LOGIN = re.compile(r"(?s)(?![.~]?/)(?:.*:.*@|[^/]*@[^/]*:\d|[^/:]{2,}:(?!\d+(?:\W|\Z))[^/])")
# A scheme with the wrong punctuation, as pathlib leaves it too.
_DAMAGED_SCHEME = re.compile(r"(?i)(?:^|/)(?:tcp|ntrips?|mqtts?|https?)(?::/|;/|//|:\\)")
_HOST_AND_PATH = re.compile(r"(?:[\w.-]*|\[[\w:.%]+\])(?::\d{1,5})?(?:/[^:?]*)?")


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int
    mountpoint: str
    login: str | None = field(repr=False)  # user:password
    query: str = field(default="", repr=False)  # of a redirect, which may hold a token

    @property
    def host_and_port(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host_and_port}/{self.mountpoint}".rstrip("/")


def is_address(source: str) -> bool:
    return "://" in source


def may_hold_login(text: str) -> bool:
    """Whether a text that is no proper address looks like a mistyped one, with a password in it."""
    damaged = _DAMAGED_SCHEME.search(text)
    return bool(_LOGIN.match(text) or (damaged and re.search("[:@]", text[damaged.end() :])))


def redact_address(text: str) -> str:
    """An address, however mistyped, with stars for all that may be a login. A path comes back as it is."""
    scheme = match[0] if (match := _SCHEME.match(text)) else ""
    if not scheme and not may_hold_login(text):
        return text
    # People paste passwords unescaped, so everything up to the last @ is the login.
    _, at, place = text[len(scheme) :].rpartition("@")
    if not scheme and not at:
        return _HIDDEN
    # Where the host is forgotten or out of place, the password stands where the port or the path should.
    if not _HOST_AND_PATH.fullmatch(place.strip()):
        return scheme + _HIDDEN
    return f"{scheme}{_HIDDEN}@{place}" if at else scheme + place


def parse_address(source: str) -> Address:
    scheme, _, rest = source.strip().partition("://")
    scheme = scheme.lower()
    if scheme not in _DEFAULT_PORTS:
        raise TransportError(f"the address is of an unknown kind: use {ADDRESS_FORMS}")
    # People paste passwords unescaped, so everything up to the last @ is the login.
    login, at, place = rest.rpartition("@")
    try:
        parts = urlsplit(f"//{place}")
        host, port = parts.hostname, _DEFAULT_PORTS[scheme] if parts.port is None else parts.port
        (host or "").encode("idna")
    except ValueError:
        host = port = None
    if not host or not port or not _HOST_AND_PATH.fullmatch(place):
        # The text is not repeated: without its @, a password looks like a port.
        raise TransportError(f"the {scheme} address lacks a valid host or port: use {ADDRESS_FORMS}")
    return Address(scheme, host, port, unquote(parts.path).strip("/"), unquote(login) if at else None)
