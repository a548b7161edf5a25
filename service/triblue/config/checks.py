"""The rules for settings that their types cannot state. They hold for a config and for flags alike."""

import contextlib
import math
import re
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from urllib.parse import urlsplit

from triblue.mqtt import topics
from triblue.secrets import redact_url
from triblue.settings import LinkSettings, ReceiverSettings, Settings
from triblue_drivers.errors import InputError

Place = tuple[str | int, ...]

_SOURCE_SCHEMES = ("tcp", "ntrip", "ntrips")


class SettingError(InputError):
    """A fault at a key, such as ("receiver", 0, "baud"). `problem` continues a sentence that names it."""

    def __init__(self, place: Place, problem: str) -> None:
        name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)
        super().__init__(f"{name[1:]} {problem}")
        self.place = place
        self.problem = problem


@contextlib.contextmanager
def at_key(*place: str | int) -> Iterator[None]:
    """Gives a place to an InputError whose message is the rest of a sentence."""
    try:
        yield
    except InputError as error:
        raise SettingError(place, str(error).strip()) from None


def check_settings(settings: Settings) -> None:
    """Raises SettingError. Looks at no file, so it also serves commands that use only a part."""
    with at_key("station"):
        topics.check_name(settings.station, "")
    _check_mqtt(settings)
    listen = settings.http.listen
    port = re.fullmatch(r"(?:http://)?(?:[^\s/@]+:)?([0-9]{1,5})/?", listen.strip())
    if not dashboard_off(settings) and not (port and 0 < int(port[1]) < 65_536):
        raise SettingError(("http", "listen"), f'must be host:port or "off", not {redact_url(listen)!r}')
    for key, section in (("mqtt", settings.mqtt), ("http", settings.http)):
        if section.password_file and section.password_env:
            raise SettingError((key, "password_env"), "and password_file are both given: keep one")
    for at, receiver in enumerate(settings.receivers):
        _check_receiver(receiver, settings.receivers[:at], ("receiver", at))
    for at, link in enumerate(settings.links):
        _check_link(link, settings, at)


def dashboard_off(settings: Settings) -> bool:
    return settings.http.listen.strip().lower() == "off"


def _check_mqtt(settings: Settings) -> None:
    with at_key("mqtt", "prefix"):
        topics.check_prefix(settings.mqtt.prefix, "")
    for topic in settings.mqtt.topics or ():
        if topic.partition("/")[0].lower() not in topics.MEASUREMENT_KINDS or re.search("[+#]", topic):
            known = ", ".join(topics.MEASUREMENT_KINDS)
            raise SettingError(("mqtt", "topics"), f"has {topic!r}, which is none of {known}")


def _check_receiver(receiver: ReceiverSettings, earlier: tuple[ReceiverSettings, ...], place: Place) -> None:
    with at_key(*place, "name"):
        topics.check_receiver_name(receiver.name, "")
    if any(other.name == receiver.name for other in earlier):
        raise SettingError((*place, "name"), f"{receiver.name!r} is taken: give each receiver its own name")
    source = receiver.source
    if "://" in source:
        _check_source_url(source, (*place, "source"))
    elif source.startswith("/dev/") and any(other.source == source for other in earlier):
        raise SettingError((*place, "source"), f"{source} is another receiver's port too")
    if receiver.position and not 6.3e6 < math.hypot(*receiver.position) < 6.4e6:
        raise SettingError(
            (*place, "position"), "is not on the Earth's surface: give Earth-fixed X, Y, Z in metres"
        )
    if receiver.day and receiver.day < date(1980, 1, 6):
        raise SettingError((*place, "date"), "is before GPS time began, on 1980-01-06")
    for signal in receiver.delays.internal_ns:
        if not re.fullmatch(r"[GRECJSI][1-9][A-Z]", signal):
            raise SettingError(
                (*place, "delays", "internal_ns", signal), "is not a system and a signal, such as G1C"
            )
    if receiver.cggtts.folder and Path(receiver.cggtts.folder).absolute() == Path(source).absolute():
        raise SettingError((*place, "cggtts", "folder"), "is the watched folder, which is only ever read")
    if receiver.cggtts.folder and any(_day_files(other) == _day_files(receiver) for other in earlier):
        raise SettingError(
            (*place, "cggtts", "folder"), "would get the same file names twice: change receiver_code"
        )


def _day_files(receiver: ReceiverSettings) -> tuple[Path, str]:
    cggtts = receiver.cggtts
    return Path(cggtts.folder or ""), (cggtts.lab_code + cggtts.receiver_code).upper()


def _check_source_url(source: str, place: Place) -> None:
    try:
        url = urlsplit(redact_url(source))
        port = url.port
        usable = url.scheme in _SOURCE_SCHEMES and url.hostname and (port or url.scheme != "tcp")
    except ValueError:
        usable = False
    if not usable:
        raise SettingError(
            place,
            "must be a device, a file, a folder, tcp://host:port or ntrip://user:password@host:port/mount, "
            f"not {redact_url(source)!r}",
        )


def _check_link(link: LinkSettings, settings: Settings, at: int) -> None:
    with at_key("link", at, "name"):
        topics.check_name(link.name, "")
    if any(other.name == link.name for other in settings.links[:at]):
        raise SettingError(("link", at, "name"), f"{link.name!r} is taken: give each link its own name")
    ends = set()
    for key, end in (("a", link.a), ("b", link.b)):
        station, slash, name = end.rpartition("/")
        with at_key("link", at, key):
            topics.check_receiver_name(name, "")
            if slash:
                topics.check_name(station, "")
        if not slash and all(receiver.name != name for receiver in settings.receivers):
            raise SettingError(
                ("link", at, key), f"{name!r} is no receiver in this config: write station/receiver"
            )
        ends.add((station or settings.station, name))
    if len(ends) == 1:
        raise SettingError(("link", at, "b"), "is the same receiver as a")
