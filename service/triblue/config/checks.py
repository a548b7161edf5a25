"""The rules for settings that their types cannot state. They hold for a config and for flags alike."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from triblue.config import sense
from triblue.config.settings import LinkSettings, Place, ReceiverSettings, Settings, station_name
from triblue.payloads import topics
from triblue_drivers.errors import InputError
from triblue_drivers.transports.address import ADDRESS_FORMS, is_address, parse_address, redact_address

_MAX_TABLES = 1000  # of receivers, and of links: each is checked against all before it


class SettingError(InputError):
    """A fault at a key. `problem` continues a sentence that names it."""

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
    for key, tables in (("receiver", settings.receivers), ("link", settings.links)):
        if len(tables) > _MAX_TABLES:
            raise SettingError((key,), f"is given {len(tables)} times: the limit is {_MAX_TABLES}")
    for place, problem in sense.number_problems(settings):
        _refuse(place, problem)
    _check_mqtt(settings)
    listen = settings.http.listen
    port = re.fullmatch(r"(?:http://)?(?:[^\s/@]+:)?([0-9]{1,5})/?", listen.strip())
    if not dashboard_off(settings) and not (port and sense.LIMITS["port"].allow(int(port[1]))):
        raise SettingError(("http", "listen"), f'must be host:port or "off", not {redact_address(listen)!r}')
    for key, section in (("mqtt", settings.mqtt), ("http", settings.http)):
        if section.password_file and section.password_env:
            raise SettingError((key, "password_env"), "and password_file are both given: keep one")
    for at, receiver in enumerate(settings.receivers):
        _check_receiver(receiver, settings.receivers[:at], ("receiver", at))
    for at, link in enumerate(settings.links):
        _check_link(link, settings, at)


def dashboard_off(settings: Settings) -> bool:
    return settings.http.listen.strip().lower() == "off"


def _refuse(place: Place, problem: str | None) -> None:
    if problem:
        raise SettingError(place, problem)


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
    if is_address(source):
        _check_address(source, (*place, "source"))
    elif source.startswith("/dev/") and any(other.source == source for other in earlier):
        raise SettingError((*place, "source"), f"{source} is another receiver's port too")
    if receiver.position:
        _refuse((*place, "position"), sense.position_problem(receiver.position))
    if receiver.day:
        _refuse((*place, "date"), sense.day_problem(receiver.day))
    if receiver.enable_l5 and not receiver.configure:
        raise SettingError((*place, "enable_l5"), "is a part of the set-up, so it needs `configure` too")
    _check_counter(receiver, earlier, (*place, "counter"))
    _check_rinex(receiver, earlier, (*place, "rinex"))
    if receiver.cggtts.folder and Path(receiver.cggtts.folder).absolute() == Path(source).absolute():
        raise SettingError((*place, "cggtts", "folder"), "is the watched folder, which is only ever read")
    if receiver.cggtts.folder and any(_day_files(other) == _day_files(receiver) for other in earlier):
        raise SettingError(
            (*place, "cggtts", "folder"), "would get the same file names twice: change receiver_code"
        )


def _check_rinex(receiver: ReceiverSettings, earlier: tuple[ReceiverSettings, ...], place: Place) -> None:
    if not (receiver.rinex.enabled and receiver.rinex.folder):
        return
    if Path(receiver.rinex.folder).absolute() == Path(receiver.source).absolute():
        raise SettingError((*place, "folder"), "is the watched folder, which is only ever read")
    sharing = (
        other for other in earlier if other.rinex.enabled and other.rinex.folder == receiver.rinex.folder
    )
    if any(station_name(other) == station_name(receiver) for other in sharing):
        raise SettingError((*place, "folder"), "would get the same file names twice: change rinex.name")


def _day_files(receiver: ReceiverSettings) -> tuple[Path, str]:
    cggtts = receiver.cggtts
    return Path(cggtts.folder or ""), (cggtts.lab_code + cggtts.receiver_code).upper()


def _check_counter(receiver: ReceiverSettings, earlier: tuple[ReceiverSettings, ...], place: Place) -> None:
    counter, source = receiver.counter, receiver.counter.source or ""
    if not all(command.isascii() and command.isprintable() for command in counter.commands):
        raise SettingError((*place, "commands"), "must each be one line of ASCII")
    if counter.commands and counter.protocol == "ticc":
        raise SettingError((*place, "commands"), "are for a SCPI counter: nothing is written to a TICC")
    if not counter.is_given:
        return
    if is_address(source) and not re.fullmatch(r"(?i)tcp://[^@]*", source.strip()):
        wanted = "a serial device, tcp://host:port or OpenTTP's logs"
        raise SettingError((*place, "source"), f"must be {wanted}, not {redact_address(source)!r}")
    if is_address(source):
        _check_address(source, (*place, "source"))
    if source == receiver.source:
        raise SettingError((*place, "source"), "is the receiver's own source: give the counter's")
    is_port = is_address(source) or source.startswith("/dev/")
    if is_port and any(source in (other.source, other.counter.source) for other in earlier):
        raise SettingError((*place, "source"), f"{source} is read for another receiver too")


def _check_address(source: str, place: Place) -> None:
    try:
        parse_address(source)
    except InputError:
        wanted = f"a device, a file, a folder, {ADDRESS_FORMS}"
        raise SettingError(place, f"must be {wanted}, not {redact_address(source)!r}") from None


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
