"""The options that the commands share, and how they become settings.

A group of flags is a dataclass. A command takes it as one parameter, and `with_flag_groups` shows typer the
group's fields in its place.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from msgspec.structs import replace

from triblue.cli.flag_values import (
    check_number,
    parse_antenna_offset_m,
    parse_counter_source,
    parse_day,
    parse_position_m,
    parse_signal_delay_ns,
    sensible_if_given,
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
        settings = base or ReceiverSettings()
        if self.mask is not None:
            check_number(self.mask, "--mask", sense.LIMITS["mask_deg"])
        delays = with_given(
            settings.delays,
            internal_ns=settings.delays.internal_ns | dict(map(parse_signal_delay_ns, self.delay or ())),
            cable_ns=sensible_if_given(self.cable_delay, "--cable-delay", "cable_ns"),
            reference_ns=sensible_if_given(self.ref_delay, "--ref-delay", "reference_ns"),
        )
        uncertainty = with_given(
            settings.uncertainty,
            internal_sigma_ns=sensible_if_given(self.delay_sigma, "--delay-sigma", "internal_sigma_ns"),
            cable_sigma_ns=sensible_if_given(self.cable_sigma, "--cable-sigma", "cable_sigma_ns"),
            reference_sigma_ns=sensible_if_given(self.ref_sigma, "--ref-sigma", "reference_sigma_ns"),
            position_sigma_m=sensible_if_given(self.position_sigma, "--position-sigma", "position_sigma_m"),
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
            position=None if self.position is None else parse_position_m(self.position),
            antenna_offset_m=None
            if self.antenna_offset is None
            else parse_antenna_offset_m(self.antenna_offset),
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
            source=None if self.counter is None else parse_counter_source(self.counter),
            delay_ns=sensible_if_given(self.counter_delay, "--counter-delay", "delay_ns"),
            pulse_advance_ns=sensible_if_given(self.pulse_advance, "--pulse-advance", "pulse_advance_ns"),
        )
        flag_by_key = {"counter.delay_ns": self.counter_delay, "counter.pulse_advance_ns": self.pulse_advance}
        return replace(_noting_keys(settings, flag_by_key), counter=counter)


def _noting_keys(settings: ReceiverSettings, flag_by_key: Mapping[str, object]) -> ReceiverSettings:
    given = {key for key, flag in flag_by_key.items() if flag is not None}
    return replace(settings, given_keys=settings.given_keys | given)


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
