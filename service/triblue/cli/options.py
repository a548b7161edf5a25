"""The options that the commands share, and how they become settings.

A group of flags is a dataclass. A command takes it as one parameter, and `with_flag_groups` shows typer the
group's fields in its place.
"""

import dataclasses
import functools
import inspect
import math
import re
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from msgspec.structs import replace

from triblue.config import sense
from triblue.config.settings import ReceiverSettings, Section, Settings
from triblue_drivers.counter import COUNTER_OFF
from triblue_drivers.errors import InputError

AnySection = TypeVar("AnySection", bound=Section)

Recording = Annotated[
    Path, typer.Argument(metavar="FILE", help="A capture, a RINEX file, or a folder of them.")
]
Nav = Annotated[
    list[Path] | None, typer.Option("--nav", metavar="FILE", help="A file with ephemerides. Repeatable.")
]
Precise = Annotated[
    list[Path] | None,
    typer.Option(
        "--precise",
        metavar="FILE|FOLDER",
        help="Precise orbits, clocks and antennas (SP3, CLK, ANTEX). Repeatable.",
    ),
]
Position = Annotated[
    str | None, typer.Option("--position", metavar="X,Y,Z", help="Antenna, Earth-fixed metres.")
]
AntennaOffset = Annotated[
    str | None,
    typer.Option(
        "--antenna-offset", metavar="UP[,E,N]", help="Metres from the position to the phase centre."
    ),
]
Mask = Annotated[float | None, typer.Option("--mask", metavar="DEG", help="Elevation mask.  [default: 10]")]
Day = Annotated[
    str | None,
    typer.Option(
        "--date",
        metavar="YYYY-MM-DD",
        help="Date of a stream that carries no week, or a wrong one after a rollover.",
    ),
]
Delay = Annotated[
    list[str] | None,
    typer.Option("--delay", metavar="G1C=NS", help="Internal delay of a signal. Repeatable."),
]
CableDelay = Annotated[float | None, typer.Option("--cable-delay", metavar="NS", help="Antenna cable delay.")]
RefDelay = Annotated[float | None, typer.Option("--ref-delay", metavar="NS", help="Reference cable delay.")]
DelaySigma = Annotated[
    float | None, typer.Option("--delay-sigma", metavar="NS", help="Uncertainty of the calibration, k = 1.")
]
CableSigma = Annotated[
    float | None, typer.Option("--cable-sigma", metavar="NS", help="That of the antenna cable.")
]
RefSigma = Annotated[
    float | None, typer.Option("--ref-sigma", metavar="NS", help="That of the reference cable.")
]
PositionSigma = Annotated[
    float | None, typer.Option("--position-sigma", metavar="M", help="That of the position.")
]
Counter = Annotated[
    str | None,
    typer.Option(
        "--counter",
        metavar="SOURCE",
        help="A counter beside a u-blox: its port, or its <MJD>.tic logs, or off.",
    ),
]
CounterDelay = Annotated[
    float | None,
    typer.Option("--counter-delay", metavar="NS", help="Cable from the receiver to the counter."),
]
PulseAdvance = Annotated[
    float | None,
    typer.Option("--pulse-advance", metavar="NS", help="By which the receiver advances its pulse."),
]
From = Annotated[
    str | None, typer.Option("--from", metavar="WHEN", help="Begin at this UTC date, time or MJD.")
]
To = Annotated[
    str | None, typer.Option("--to", metavar="WHEN", help="End at this time, or with this date or MJD.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


@dataclasses.dataclass(frozen=True, kw_only=True)
class SpanFlags:
    """The part of a recording or of CGGTTS that is wanted."""

    start: From = None
    end: To = None

    def over(self, base: ReceiverSettings) -> ReceiverSettings:
        from triblue.config.span import parse_span

        return replace(base, span_s=parse_span(self.start, self.end))


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReceiverFlags:
    """What the command line can say about one receiver."""

    nav: Nav = None
    position: Position = None
    antenna_offset: AntennaOffset = None
    mask: Mask = None
    day: Day = None
    delay: Delay = None
    cable_delay: CableDelay = None
    ref_delay: RefDelay = None
    delay_sigma: DelaySigma = None
    cable_sigma: CableSigma = None
    ref_sigma: RefSigma = None
    position_sigma: PositionSigma = None

    @property
    def describes_one_antenna(self) -> bool:
        """Such flags must not fall on several receivers."""
        given = self.position, self.antenna_offset, self.delay or None, self.cable_delay, self.ref_delay
        sigmas = self.delay_sigma, self.cable_sigma, self.ref_sigma, self.position_sigma
        return any(flag is not None for flag in (*given, *sigmas))

    def over(self, base: ReceiverSettings | None = None) -> ReceiverSettings:
        """`base`, or the defaults, with the flags that were given laid over it."""
        settings = base or ReceiverSettings()
        if self.mask is not None:
            check_number(self.mask, "--mask", sense.LIMITS["mask_deg"])
        delays = with_given(
            settings.delays,
            internal_ns=settings.delays.internal_ns | dict(map(_signal_delay_ns, self.delay or ())),
            cable_ns=_sensible_if_given(self.cable_delay, "--cable-delay", "cable_ns"),
            reference_ns=_sensible_if_given(self.ref_delay, "--ref-delay", "reference_ns"),
        )
        uncertainty = with_given(
            settings.uncertainty,
            internal_sigma_ns=_sensible_if_given(self.delay_sigma, "--delay-sigma", "internal_sigma_ns"),
            cable_sigma_ns=_sensible_if_given(self.cable_sigma, "--cable-sigma", "cable_sigma_ns"),
            reference_sigma_ns=_sensible_if_given(self.ref_sigma, "--ref-sigma", "reference_sigma_ns"),
            position_sigma_m=_sensible_if_given(self.position_sigma, "--position-sigma", "position_sigma_m"),
        )
        flag_by_key = {
            "mask_deg": self.mask,
            "position": self.position,
            "antenna_offset_m": self.antenna_offset,
            "delays.internal_ns": self.delay,
            "delays.cable_ns": self.cable_delay,
            "delays.reference_ns": self.ref_delay,
        }
        return with_given(
            _noting_keys(settings, flag_by_key),
            nav=settings.nav + tuple(str(path) for path in self.nav or ()),
            position=None if self.position is None else _position_m(self.position),
            antenna_offset_m=None if self.antenna_offset is None else _antenna_offset_m(self.antenna_offset),
            mask_deg=self.mask,
            day=None if self.day is None else parse_day(self.day),
            delays=delays,
            uncertainty=uncertainty,
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class TimingFlags(ReceiverFlags):
    """The same for a command that gives times, which a counter ties to the lab's clock."""

    counter: Counter = None
    counter_delay: CounterDelay = None
    pulse_advance: PulseAdvance = None

    @property
    def describes_one_antenna(self) -> bool:
        given = self.counter, self.counter_delay, self.pulse_advance
        return super().describes_one_antenna or any(flag is not None for flag in given)

    def over(self, base: ReceiverSettings | None = None) -> ReceiverSettings:
        settings = super().over(base)
        counter = with_given(
            settings.counter,
            source=None if self.counter is None else _counter_source(self.counter),
            delay_ns=_sensible_if_given(self.counter_delay, "--counter-delay", "delay_ns"),
            pulse_advance_ns=_sensible_if_given(self.pulse_advance, "--pulse-advance", "pulse_advance_ns"),
        )
        flag_by_key = {"counter.delay_ns": self.counter_delay, "counter.pulse_advance_ns": self.pulse_advance}
        return replace(_noting_keys(settings, flag_by_key), counter=counter)


def _noting_keys(settings: ReceiverSettings, flag_by_key: Mapping[str, object]) -> ReceiverSettings:
    given = {key for key, flag in flag_by_key.items() if flag is not None}
    return replace(settings, given_keys=settings.given_keys | given)


def _per_side(flag: str, metavar: str, meaning: str) -> Any:
    return typer.Option(flag, metavar=f"[A:|B:]{metavar}", help=meaning)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PairFlags:
    """The same for two receivers. A value that begins with neither A: nor B: holds for both."""

    mask: Mask = None
    nav: Nav = None
    day: Day = None
    position: Annotated[
        list[str] | None, _per_side("--position", "X,Y,Z", "Antenna, Earth-fixed metres.")
    ] = None
    antenna_offset: Annotated[
        list[str] | None, _per_side("--antenna-offset", "UP[,E,N]", "Metres from there to the phase centre.")
    ] = None
    delay: Annotated[list[str] | None, _per_side("--delay", "G1C=NS", "Internal delay of a signal.")] = None
    cable_delay: Annotated[list[str] | None, _per_side("--cable-delay", "NS", "Antenna cable delay.")] = None
    ref_delay: Annotated[list[str] | None, _per_side("--ref-delay", "NS", "Reference cable delay.")] = None
    delay_sigma: Annotated[
        list[str] | None, _per_side("--delay-sigma", "NS", "Uncertainty of the calibration, k = 1.")
    ] = None
    cable_sigma: Annotated[
        list[str] | None, _per_side("--cable-sigma", "NS", "That of the antenna cable.")
    ] = None
    ref_sigma: Annotated[list[str] | None, _per_side("--ref-sigma", "NS", "That of the reference cable.")] = (
        None
    )
    position_sigma: Annotated[
        list[str] | None, _per_side("--position-sigma", "M", "That of the position.")
    ] = None
    counter: Annotated[
        list[str] | None, _per_side("--counter", "LOGS", "A counter's <MJD>.tic logs, or off.")
    ] = None
    counter_delay: Annotated[
        list[str] | None, _per_side("--counter-delay", "NS", "Cable from the receiver to the counter.")
    ] = None
    pulse_advance: Annotated[
        list[str] | None, _per_side("--pulse-advance", "NS", "By which the receiver advances its pulse.")
    ] = None
    config: Annotated[
        list[str] | None, _per_side("--config", "FILE", "A TOML config with that side's receiver.")
    ] = None
    name: Annotated[list[str] | None, _per_side("--name", "NAME", "That side's receiver in it.")] = None
    start: From = None
    end: To = None

    def receivers(self, a: Path, b: Path) -> tuple[ReceiverSettings, ReceiverSettings]:
        """For the recordings of the two sides."""
        of_a, of_b = map(SpanFlags(start=self.start, end=self.end).over, self._configured((a, b)))
        return self._of_side("A").over(of_a), self._of_side("B").over(of_b)

    def _configured(self, recordings: tuple[Path, Path]) -> list[ReceiverSettings]:
        configs, names = ([_last_of_side(texts, side) for side in "AB"] for texts in (self.config, self.name))
        if not any(configs):
            if any(names):
                raise InputError("--name chooses a receiver of the config: give that with --config")
            return [ReceiverSettings(), ReceiverSettings()]
        from triblue.config.choice import chosen_receiver, pair_receivers
        from triblue.config.loading import load_config

        stations = [load_config(Path(config).expanduser()) if config else Settings() for config in configs]
        if configs[0] == configs[1]:
            return pair_receivers(stations[0], names, recordings)
        return list(map(chosen_receiver, stations, names, recordings))

    def _of_side(self, side: str) -> TimingFlags:
        def number(texts: list[str] | None, flag: str) -> float | None:
            text = _last_of_side(texts, side)
            return None if text is None else _number(text, flag)

        return TimingFlags(
            nav=self.nav,
            mask=self.mask,
            day=self.day,
            position=_last_of_side(self.position, side),
            antenna_offset=_last_of_side(self.antenna_offset, side),
            delay=_values_of_side(self.delay, side) or None,
            cable_delay=number(self.cable_delay, "--cable-delay"),
            ref_delay=number(self.ref_delay, "--ref-delay"),
            delay_sigma=number(self.delay_sigma, "--delay-sigma"),
            cable_sigma=number(self.cable_sigma, "--cable-sigma"),
            ref_sigma=number(self.ref_sigma, "--ref-sigma"),
            position_sigma=number(self.position_sigma, "--position-sigma"),
            counter=_last_of_side(self.counter, side),
            counter_delay=number(self.counter_delay, "--counter-delay"),
            pulse_advance=number(self.pulse_advance, "--pulse-advance"),
        )


def _last_of_side(texts: list[str] | None, side: str) -> str | None:
    values = _values_of_side(texts, side)
    return values[-1] if values else None


def _values_of_side(texts: list[str] | None, side: str) -> list[str]:
    """Those for both sides, and then those for this one, which win."""
    by_prefix: dict[str, list[str]] = {"": [], "A": [], "B": []}
    for text in texts or ():
        prefix, _, value = text.partition(":") if re.match(r"\s*\w+\s*:", text) else ("", "", text)
        if prefix.strip().upper() not in by_prefix:
            raise InputError(f"a value may begin with A: or B:, not with {prefix}:")
        by_prefix[prefix.strip().upper()].append(value)
    return by_prefix[""] + by_prefix[side]


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces each parameter whose type is a dataclass by that class's fields, in the same place."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))

    @functools.wraps(command)
    def with_fields(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(
                **{field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            )
        command(**values)

    with_fields.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_fields.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_fields


def with_given(section: AnySection, **values: Any) -> AnySection:
    """The section with those of the values that are not None."""
    return replace(section, **{key: value for key, value in values.items() if value is not None})


def parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--date must be a date such as 2024-05-03, not {text!r}") from None
    _refuse(f"--date {day}", sense.day_problem(day))
    return day


def _refuse(flag: str, problem: str | None) -> None:
    if problem:
        raise InputError(f"{flag} {problem}")


def check_number(value: float, flag: str, limits: sense.Limits) -> None:
    """Refuses NaN too, which typer's own limits let through."""
    _refuse(flag, sense.number_problem(value, limits))


def _sensible(text: str | float, flag: str, key: str) -> float:
    """Within the limits of the config's key."""
    value = _number(text, flag)
    check_number(value, flag, sense.LIMITS[key])
    return value


def _sensible_if_given(value: float | None, flag: str, key: str) -> float | None:
    return None if value is None else _sensible(value, flag, key)


def whole_number_option(flag: str, key: str, metavar: str, meaning: str) -> Any:
    """An option with the limits of the config's key."""
    limits = sense.LIMITS[key]
    return typer.Option(flag, min=int(limits.low), max=int(limits.high), metavar=metavar, help=meaning)


def _counter_source(text: str) -> str:
    if not (source := text.strip()):
        raise InputError("--counter needs a serial device, tcp://host:port, OpenTTP's logs, or off")
    return COUNTER_OFF if source.lower() == COUNTER_OFF else source


def _number(text: str | float, option: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    comma = "; write a decimal point, not a comma" if re.fullmatch(r"-?\d+,\d+", str(text)) else ""
    raise InputError(f"{option} needs a number, not {text!r}{comma}")


def _listed(text: str) -> list[str]:
    return re.split(r"\s*,\s*|\s+", text.strip().strip("[]()").strip())


def _antenna_offset_m(text: str) -> tuple[float, float, float]:
    parts = _listed(text)
    if len(parts) not in (1, 3):
        raise InputError(f"--antenna-offset needs a height, or up,east,north, in metres, not {text!r}")
    up_m, east_m, north_m = (_number(part, "--antenna-offset") for part in [*parts, "0", "0"][:3])
    for offset_m in up_m, east_m, north_m:
        check_number(offset_m, "--antenna-offset", sense.LIMITS["antenna_offset_m"])
    return up_m, east_m, north_m


def _position_m(text: str) -> tuple[float, float, float]:
    parts = _listed(text)
    if len(parts) != 3:
        raise InputError(f"--position needs three numbers, X,Y,Z in metres, not {text!r}")
    x_m, y_m, z_m = (_number(part, "--position") for part in parts)
    _refuse(f"--position {text}", sense.position_problem((x_m, y_m, z_m)))
    return x_m, y_m, z_m


def _signal_delay_ns(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    name = name.strip().upper()
    if not name or not value:
        raise InputError(f"--delay needs a system, a signal and nanoseconds, as in G1C=33.5, not {text!r}")
    _refuse(f"--delay {name}", sense.signal_problem(name))
    return name, _sensible(value, f"--delay {name}", "internal_ns")
