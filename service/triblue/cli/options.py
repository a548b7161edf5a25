"""The options that the commands share, and how they become settings.

A group of flags is a dataclass. A command takes it as one parameter, and `with_flag_groups` shows typer the
group's fields in its place.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from msgspec.structs import replace

from triblue.cli.flag_values import (
    checked_number,
    parse_antenna_offset_m,
    parse_counter_source,
    parse_day,
    parse_position_m,
    parse_signal_delay_ns,
)
from triblue.config import sense
from triblue.config.settings import ReceiverSettings, Section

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
        from triblue.config.setup import with_keys

        settings = with_keys(base or ReceiverSettings(), self._by_key())
        return replace(settings, nav=settings.nav + tuple(map(str, self.nav or ())))

    def _by_key(self) -> dict[str, object]:
        """Each value under its key in the config."""
        offset = self.antenna_offset
        return {
            "position": None if self.position is None else parse_position_m(self.position),
            "antenna_offset_m": None if offset is None else parse_antenna_offset_m(offset),
            "date": None if self.day is None else parse_day(self.day),
            "delays.internal_ns": dict(map(parse_signal_delay_ns, self.delay or ())) or None,
            **checked_number("mask_deg", "--mask", self.mask),
            **checked_number("delays.cable_ns", "--cable-delay", self.cable_delay),
            **checked_number("delays.reference_ns", "--ref-delay", self.ref_delay),
            **checked_number("uncertainty.internal_sigma_ns", "--delay-sigma", self.delay_sigma),
            **checked_number("uncertainty.cable_sigma_ns", "--cable-sigma", self.cable_sigma),
            **checked_number("uncertainty.reference_sigma_ns", "--ref-sigma", self.ref_sigma),
            **checked_number("uncertainty.position_sigma_m", "--position-sigma", self.position_sigma),
        }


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

    def _by_key(self) -> dict[str, object]:
        return {
            **super()._by_key(),
            "counter.source": None if self.counter is None else parse_counter_source(self.counter),
            **checked_number("counter.delay_ns", "--counter-delay", self.counter_delay),
            **checked_number("counter.pulse_advance_ns", "--pulse-advance", self.pulse_advance),
        }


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


def whole_number_option(flag: str, key: str, metavar: str, meaning: str) -> Any:
    """An option with the limits of the config's key."""
    limits = sense.LIMITS[key]
    return typer.Option(flag, min=int(limits.low), max=int(limits.high), metavar=metavar, help=meaning)
