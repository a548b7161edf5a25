"""The set-up: what was in force while data was recorded. It travels with the data, and the user overrides it.

It is the receiver's settings, less those that only say where data comes from and goes to, and what the daemon
knew besides. Keys that have their default are left out, so a default must never change its meaning.
"""

from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from triblue.config.sense import number_problems
from triblue.config.settings import ReceiverSettings, Section
from triblue_drivers.counter import COUNTER_RECORDED
from triblue_drivers.errors import InputError
from triblue_drivers.events import ReceiverInfo, RecordedSetup

Table = dict[str, Any]  # config keys, nested as in the file

_VERSION = 1
_PULSE_ADVANCE = frozenset({"counter.pulse_advance_ns"})  # given as 0, it still overrides the receiver's
# These are of one host. They would be wrong on another, and an address may hold a password.
_LOCAL_KEYS = frozenset(
    {
        *("name", "source", "baud", "configure", "enable_l5", "speed", "nav", "date", "span_s"),
        *("counter.source", "counter.baud", "counter.protocol", "counter.commands", "counter.query"),
        *("cggtts.folder", "rinex.enabled", "rinex.folder", "rinex.max_age_days", "rinex.max_size_mb"),
    }
)


class Setup(Struct, frozen=True, omit_defaults=True):
    version: int
    settings: Table = field(default_factory=dict)
    counter: bool = False  # the receiver had one beside it
    receiver: dict[str, str | bool] = field(default_factory=dict)  # the fields of ReceiverInfo that were told
    told_advance_ns: float | None = None  # of its pulse. The receiver tells it only when asked
    exchanges: int = 0  # how often another receiver had taken this one's place
    # Why the daemon did not take the times for the lab's, where the recording itself cannot show it.
    clock_caveat: str | None = None
    receiver_caveat: str | None = None

    @classmethod
    def of(cls, settings: ReceiverSettings, receiver: ReceiverInfo | None = None, **known: Any) -> "Setup":
        told = msgspec.structs.asdict(receiver or ReceiverInfo())
        return cls(
            _VERSION,
            _table(settings, keep=settings.given_keys & _PULSE_ADVANCE, leave_out=_LOCAL_KEYS),
            settings.counter.is_given,
            {name: value for name, value in told.items() if value is not None},
            **known,
        )

    @classmethod
    def read(cls, recorded: RecordedSetup) -> "Setup":
        """Raises InputError if it is damaged, or of a later release."""
        try:
            setup = msgspec.json.decode(recorded.text, type=cls)
            settings = msgspec.convert(setup.settings, ReceiverSettings)
            msgspec.convert(setup.receiver, ReceiverInfo)
        except (msgspec.MsgspecError, RecursionError) as error:
            raise InputError(f"the recorded set-up is damaged, or of a later triblue ({error})") from None
        if setup.version != _VERSION:
            raise InputError("the set-up was recorded by a later triblue: upgrade to read it")
        for place, problem in number_problems(settings):
            if problem:
                raise InputError(f"the recorded set-up is damaged: {place[-1]} {problem}")
        return setup

    @classmethod
    def read_or_empty(cls, recorded: RecordedSetup) -> "Setup":
        """One that cannot be read says nothing. `analysis.source` tells the user why."""
        try:
            return cls.read(recorded)
        except InputError:
            return cls(_VERSION)

    @property
    def receiver_info(self) -> ReceiverInfo:
        return msgspec.convert(self.receiver, ReceiverInfo)

    def recorded(self, *, tied: bool = False) -> RecordedSetup:
        return RecordedSetup(msgspec.json.encode(self, order="sorted").decode(), tied)

    def overridden_by(self, given: ReceiverSettings) -> ReceiverSettings:
        """The settings in force: each key that the user gave, and else the recorded one."""
        counter = {"counter": {"source": COUNTER_RECORDED}} if self.counter else {}
        recorded = msgspec.convert(_merged(self.settings, counter), ReceiverSettings)
        if self.settings.get("counter", {}).get("pulse_advance_ns") == 0:
            recorded = replace(recorded, given_keys=_PULSE_ADVANCE)
        return with_told_advance(overlaid(recorded, given), self.told_advance_ns)


def with_told_advance(settings: ReceiverSettings, advance_ns: float | None) -> ReceiverSettings:
    """A counter takes the advance of the pulse from the receiver, unless the settings give one."""
    is_given = settings.counter.pulse_advance_ns or settings.given_keys >= _PULSE_ADVANCE
    if advance_ns is None or is_given or not settings.counter.is_given:
        return settings
    return replace(settings, counter=replace(settings.counter, pulse_advance_ns=advance_ns))


def overlaid(below: ReceiverSettings, above: ReceiverSettings) -> ReceiverSettings:
    """`below`, with each key that `above` was given or that differs there from its default."""
    table = _merged(_table(below), _table(above, keep=above.given_keys))
    return msgspec.convert(table | {"given_keys": below.given_keys | above.given_keys}, ReceiverSettings)


def with_keys(below: ReceiverSettings, values: Mapping[str, object]) -> ReceiverSettings:
    """`below`, with these values under keys such as `delays.cable_ns`. None is a key that was not given."""
    given = {key: value for key, value in values.items() if value is not None}
    table: Table = {"given_keys": list(given)}
    for key, value in given.items():
        section, _, name = key.rpartition(".")
        (table.setdefault(section, {}) if section else table)[name] = value
    return overlaid(below, msgspec.convert(table, ReceiverSettings))


def in_words(settings: ReceiverSettings) -> str:
    """What sets the level of the times, for a command's output."""
    delays, counter = settings.delays, settings.counter
    internal = " ".join(f"{name}={delay_ns:g}" for name, delay_ns in delays.internal_ns.items())
    parts = [
        "position {:.3f},{:.3f},{:.3f}".format(*settings.position) if settings.position else "no position",
        f"internal delays {internal} ns" if internal else "no internal delays",
        f"cable {delays.cable_ns:g} ns",
        f"reference {delays.reference_ns:g} ns",
    ]
    if any(settings.antenna_offset_m):
        parts.insert(
            1, "antenna offset {:g} m up, {:g} m east, {:g} m north".format(*settings.antenna_offset_m)
        )
    if counter.is_given:
        parts.append(
            f"a counter with delay {counter.delay_ns:g} ns, pulse advance {counter.pulse_advance_ns:g} ns"
        )
    elif settings.clock:
        parts.append(f"{settings.clock} clock")
    return ", ".join(parts)


def _table(
    section: Section,
    keep: frozenset[str] = frozenset(),
    leave_out: frozenset[str] = frozenset(),
    prefix: str = "",
) -> Table:
    """The keys that differ from their defaults, and those to `keep`."""
    table: Table = {}
    defaults = type(section)()
    for entry in msgspec.structs.fields(section):
        value, key = getattr(section, entry.name), prefix + entry.encode_name
        if isinstance(value, Section):
            if inner := _table(value, keep, leave_out, f"{key}."):
                table[entry.encode_name] = inner
        elif key not in (*leave_out, "given_keys") and (
            key in keep or value != getattr(defaults, entry.name)
        ):
            table[entry.encode_name] = msgspec.to_builtins(value)
    return table


def _merged(below: Table, above: Table) -> Table:
    tables = {key for key in below.keys() & above.keys() if isinstance(above[key], dict)}
    return below | above | {key: _merged(below[key], above[key]) for key in tables}
