"""The options of the commands that take two receivers, whose values may begin with A: or B:."""

import dataclasses
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from triblue.cli.flag_values import parse_number
from triblue.cli.options import Day, From, Mask, Nav, SpanFlags, TimingFlags, To
from triblue.config.settings import ReceiverSettings, Settings
from triblue_drivers.errors import InputError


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
            return None if text is None else parse_number(text, flag)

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
