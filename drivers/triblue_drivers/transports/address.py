"""Takes a tcp://, ntrip:// or ntrips:// address apart, without ever showing its password."""

from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from triblue_drivers.transports.base import TransportError

_DEFAULT_PORTS = {"tcp": None, "ntrip": 2101, "ntrips": 443}
_FORMS = "tcp://host:port or ntrip://user:password@host:port/mountpoint (ntrips:// for TLS)"


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int
    mountpoint: str
    login: str | None = field(repr=False)  # user:password

    @property
    def host_and_port(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host_and_port}/{self.mountpoint}".rstrip("/")


def is_address(source: str) -> bool:
    return "://" in source


def parse_address(source: str) -> Address:
    scheme, _, rest = source.strip().partition("://")
    scheme = scheme.lower()
    if scheme not in _DEFAULT_PORTS:
        raise TransportError(f"the address is of an unknown kind: use {_FORMS}")
    # People paste passwords unescaped, so everything up to the last @ is the login.
    login, at, place = rest.rpartition("@")
    try:
        parts = urlsplit(f"//{place}")
        host, port = parts.hostname, _DEFAULT_PORTS[scheme] if parts.port is None else parts.port
        (host or "").encode("idna")
    except ValueError:
        host = port = None
    if not host or not port:
        # The text is not repeated: without its @, a password looks like a port.
        raise TransportError(f"the {scheme} address lacks a valid host or port: use {_FORMS}")
    return Address(scheme, host, port, unquote(parts.path).strip("/"), unquote(login) if at else None)
