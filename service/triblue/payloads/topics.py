"""The topic tree: `<prefix>/<station>/online`, and `<prefix>/<station>/<owner>/<kind>[/<detail>]`.

An owner is a receiver's name or `link/<name>`. A receiver's name is also a folder in the state folder.
"""

import unicodedata
from typing import NamedTuple

from triblue_drivers.errors import InputError

ONLINE = "online"
LINK = "link"
COMMAND = "command"
# The kinds that `publish_interval_s` thins, and those that `topics` selects from.
PER_EPOCH_KINDS = ("signals", "satellites", "clock", "pps", "epoch")
MEASUREMENT_KINDS = (*PER_EPOCH_KINDS, "multipath", "correlation", "skymap", "site", "rf")
LONGEST_NAME_BYTES = 64


class Topic(NamedTuple):
    station: str
    owner: str  # `rx` or `link/name`; empty for `online`
    kind: str  # such as `status`, `clock` or `online`
    detail: str  # what follows the kind, such as `G/1C`; often empty


def full_topic(prefix: str, station: str, *levels: str) -> str:
    return "/".join((prefix, station, *levels))


def parse_topic(prefix: str, topic: str) -> Topic | None:
    """The parts of a full topic, or None if it is not of this tree."""
    if not topic.startswith(prefix + "/"):
        return None
    station, _, below = topic[len(prefix) + 1 :].partition("/")
    if station and below == ONLINE:
        return Topic(station, "", ONLINE, "")
    owner, kind, detail = split_below_station(below)
    return Topic(station, owner, kind, detail) if station and owner and kind else None


def split_below_station(topic: str) -> tuple[str, str, str]:
    """Owner, kind and detail of a Message's topic."""
    owner, _, rest = topic.partition("/")
    if owner == LINK:
        name, _, rest = rest.partition("/")
        owner = f"{LINK}/{name}"
    kind, _, detail = rest.partition("/")
    return owner, kind, detail


def check_name(name: str, what: str) -> None:
    """Raises InputError unless `name` is safe as one topic level and as a file name. `what` is its place."""
    if not name.strip():
        raise InputError(f"{what} is empty")
    if len(name.encode(errors="replace")) > LONGEST_NAME_BYTES:
        raise InputError(f"{what} is longer than {LONGEST_NAME_BYTES} bytes")
    for character in name:
        if character in "/+#\\" or unicodedata.category(character) in ("Cc", "Cs", "Cn", "Zl", "Zp"):
            raise InputError(f"{what} {name!r} must not contain {character!r}: it is part of MQTT topics")
    if name[0] in ".$" or name != name.strip():
        raise InputError(f"{what} {name!r} must not start with '.' or '$', nor start or end with a blank")


def check_receiver_name(name: str, what: str) -> None:
    check_name(name, what)
    if name in (LINK, ONLINE):
        raise InputError(f"{what} must not be {name!r}: that topic has another meaning")


def check_prefix(prefix: str, what: str) -> None:
    """A prefix may have several levels, as in `labs/time`."""
    levels = prefix.split("/")
    if not all(levels):
        raise InputError(f"{what} {prefix!r} must not be empty, nor start or end with '/', nor contain '//'")
    for level in levels:
        check_name(level, what)
