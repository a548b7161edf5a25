"""Who may use the web server: where it listens, the Host and Origin that it accepts, and the password.

The Host check stops a foreign name that was pointed at this machine; the Origin check stops a foreign page
from sending commands through the operator's browser.
"""

import base64
import hmac
import ipaddress
import socket
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import urlsplit

from triblue.config.secrets import read_password
from triblue.config.settings import HttpSettings
from triblue_drivers.errors import InputError


class Refusal(NamedTuple):
    status: int
    reason: str


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


def _host_and_port(text: str) -> tuple[str, int | None]:
    """The host is empty if `text` is anything but `host` or `host:port`."""
    try:
        parts = urlsplit(f"//{text}")
        if parts.netloc == text and "@" not in text:
            return (parts.hostname or "").rstrip("."), parts.port
    except ValueError:
        pass
    return "", None


class Access:
    def __init__(self, http: HttpSettings) -> None:
        """Raises InputError for settings that cannot work, or that would open the dashboard to anyone."""
        listen = http.listen.strip().removeprefix("http://").rstrip("/")
        port_only = listen.removeprefix(":")
        self.host, port = _host_and_port(f"127.0.0.1:{port_only}" if port_only.isdecimal() else listen)
        if not self.host or not port:
            raise InputError(
                f"the dashboard's address must be host:port, as in 127.0.0.1:8080, not {http.listen!r}"
            )
        self.port = port
        self._password = read_password(http.password_file, http.password_env)
        self._local = _is_loopback(self.host)
        if not self._local and self._password is None:
            raise InputError(
                f"the dashboard on {listen} would be open to the network:"
                " set password_file or password_env under [http], or use 127.0.0.1"
            )
        self._allowed = {_host_and_port(name.strip())[0] for name in http.allowed_hosts}
        if "" in self._allowed:
            raise InputError(
                "allowed_hosts takes host names, such as gnss.example.org, with no http:// or path"
            )
        machine = socket.gethostname().lower()
        self._own_names = set() if self._local else {self.host, machine, f"{machine}.local"}

    @property
    def url(self) -> str:
        return f"http://[{self.host}]:{self.port}" if ":" in self.host else f"http://{self.host}:{self.port}"

    def refusal(self, headers: Mapping[str, str], *, needs_password: bool) -> Refusal | None:
        host = headers.get("Host", "")
        if not self._knows(_host_and_port(host)[0]):
            return Refusal(403, "This host name is not known here: add it to allowed_hosts under [http].")
        if (origin := headers.get("Origin")) is not None:
            place = origin.partition("://")[2]
            if place.lower() != host.lower() and _host_and_port(place)[0] not in self._allowed:
                return Refusal(403, "Requests from other sites are refused.")
        if needs_password and not self._admits(headers.get("Authorization", "")):
            return Refusal(401, "The password is needed, with any user name.")
        return None

    def _knows(self, name: str) -> bool:
        by_number = not self._local and _address(name) is not None
        return by_number or _is_loopback(name) or name in self._allowed or name in self._own_names

    def _admits(self, authorization: str) -> bool:
        if self._password is None:
            return True
        scheme, _, text = authorization.partition(" ")
        given = text.strip().encode(errors="replace")
        if scheme.lower() == "basic":
            try:
                given = base64.b64decode(given).partition(b":")[2]
            except ValueError:
                return False
        elif scheme.lower() != "bearer":
            return False
        return hmac.compare_digest(given, self._password.encode(errors="surrogateescape"))
