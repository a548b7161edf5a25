"""Where the broker is and how to log in, from the settings. Every fault is an InputError without a secret."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from triblue.config.secrets import read_password
from triblue.config.settings import MqttSettings
from triblue_drivers.errors import InputError
from triblue_drivers.transports.address import redact_address

LOOPBACK = "127.0.0.1"
_PORT_BY_SCHEME = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def endpoint(mqtt: MqttSettings) -> Endpoint:
    """Reads the password and certificates anew, so that a renewed one is used at the next connect."""
    if mqtt.broker is None:
        return Endpoint(LOOPBACK, mqtt.port)
    address = mqtt.broker.strip()
    try:
        url = urlsplit(address if "://" in address else f"mqtt://{address}")
        host, port = url.hostname, url.port
        if not host or port == 0 or url.scheme not in _PORT_BY_SCHEME or url.path.strip("/") or " " in host:
            raise ValueError
        host.encode("idna")
    except ValueError:
        raise InputError(
            f"the broker must be mqtt://host:port or mqtts://host:port, not {redact_address(address)!r}"
        ) from None
    username = mqtt.username or unquote(url.username or "") or None
    password = read_password(mqtt.password_file, mqtt.password_env) or unquote(url.password or "") or None
    if password and not username:
        raise InputError("a password for the broker needs a username too")
    if url.scheme == "mqtt" and (mqtt.ca_file or mqtt.cert_file or mqtt.key_file):
        raise InputError("ca_file, cert_file and key_file need a broker address that starts with mqtts://")
    tls = _tls_context(mqtt) if url.scheme == "mqtts" else None
    return Endpoint(host, port or _PORT_BY_SCHEME[url.scheme], username, password, tls)


def _tls_context(mqtt: MqttSettings) -> ssl.SSLContext:
    if mqtt.key_file and not mqtt.cert_file:
        raise InputError("key_file needs cert_file too")
    for key, file in (("ca_file", mqtt.ca_file), ("cert_file", mqtt.cert_file), ("key_file", mqtt.key_file)):
        try:
            if file:
                Path(file).open("rb").close()
        except OSError as error:
            raise InputError(f"cannot read {key} {file}: {error.strerror}") from None
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file)
    except ssl.SSLError:
        raise InputError(f"ca_file {mqtt.ca_file} holds no PEM certificate") from None
    try:
        if mqtt.cert_file:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")
    except ssl.SSLError:
        raise InputError(
            f"cert_file {mqtt.cert_file} and key_file are not a PEM certificate and its unencrypted key"
        ) from None
    return context
