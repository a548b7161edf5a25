"""What a day's tracks have in common, because one header speaks for them all: position, signals, delays."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from triblue.cggtts.header import iono_free_comment
from triblue.cggtts.model import Header, iso_date
from triblue.cggtts.schedule import TRACK_S
from triblue.cggtts.tracks.samples import Points
from triblue.config.settings import DelaySettings, ReceiverSettings
from triblue.estimators.blue.reference_pairs import Pair, ReferencePairs
from triblue.geometry.position.moves import MOVE_LIMITS, has_moved
from triblue.geometry.site import Position
from triblue.timing.codes import CODES, code_of, iono_free_code
from triblue_drivers.signals import SIGNAL_NAMES, SYSTEMS, signal_of, system_of


class TrackSignals(NamedTuple):
    """What one system's lines are made from."""

    system: str
    by_code: dict[str, str]  # the RINEX signal behind each CGGTTS code
    defining: Pair | None  # the RINEX signals that define the time

    @property
    def pair(self) -> tuple[str, str] | None:
        """The codes that measure the ionosphere."""
        if not self.defining or self.defining.single_band:
            return None
        code = {signal: code for code, signal in self.by_code.items()}
        return code[self.defining.first], code[self.defining.second]

    @property
    def iono_free_code(self) -> str | None:
        return iono_free_code(self.system, self.pair)


class TrackDay(Struct):
    """All but the first two fields are by system."""

    mjd: int
    position_m: Position
    # The RINEX signal behind each code. One that fades stays listed, so that the header stands.
    by_code: dict[str, dict[str, str]] = field(default_factory=dict)
    # The state of the choice of pairs.
    pairs: dict[str, Pair] = field(default_factory=dict)
    observed_s: dict[str, float] = field(default_factory=dict)
    failing_since_s: dict[str, float] = field(default_factory=dict)
    estimated: dict[str, int] = field(default_factory=dict)  # satellites with a BLUE in the last track

    def follow(self, position_m: Position, *, exact: bool) -> None:
        """An estimated position is held through the day."""
        if exact or has_moved(self.position_m, position_m, MOVE_LIMITS.estimate_m):
            self.position_m = _as_written(position_m)

    def note_signals(self, points: Points, delays: DelaySettings) -> None:
        """Chooses each system's pair, and the signal behind each code, for the track of these points."""
        pairs = ReferencePairs(self.pairs, delays.internal_ns, self.failing_since_s)
        for system, satellites in _satellites_by_signal(points).items():
            self.observed_s[system] = self.observed_s.get(system, 0.0) + TRACK_S
            with_pair = min(satellites[signal] for signal in pairs.by_system.get(system, ("",)))
            served = max(with_pair, self.estimated.get(system, 0))
            pairs.review(system, satellites, served, self.observed_s[system])
            self._choose_signals(system, satellites, pairs.by_system[system], delays)
        self.pairs, self.failing_since_s = pairs.by_system, pairs.failing_since_s

    def signals(self, system: str) -> TrackSignals:
        return TrackSignals(system, self.by_code.get(system, {}), self.pairs.get(system))

    def header(self, system: str, settings: ReceiverSettings, receiver: str, caveats: str | None) -> Header:
        signals, delays, cggtts = self.signals(system), settings.delays, settings.cggtts
        code, pair = signals.iono_free_code, signals.defining
        made_from = code and pair and iono_free_comment(code, pair)
        return Header(
            revised=iso_date(self.mjd),
            receiver=receiver,
            channels="99",
            ionosphere_source=receiver if signals.pair else "99999",
            lab=cggtts.lab,
            position_m=self.position_m,
            frame=cggtts.frame,
            comments="; ".join(filter(None, (cggtts.comments, made_from, caveats))),
            delays_ns=_internal_delays_ns(signals, delays),
            calibration_id=delays.calibration_id,
            cable_ns=delays.cable_ns,
            reference_ns=delays.reference_ns,
            reference=cggtts.reference or "UNKNOWN",
            measured_ionosphere=signals.pair is not None,
        )

    def _choose_signals(
        self, system: str, satellites: Counter[str], pair: Pair, delays: DelaySettings
    ) -> None:
        """A code takes the pair's signal, a calibrated one, that of the day so far, or the most observed."""
        held, chosen = self.by_code.get(system, {}), {}
        for code, known in CODES[system].items():
            ranks = {
                name: (
                    name in pair,
                    system + name in delays.internal_ns,
                    name == held.get(code),
                    satellites[name],
                )
                for name in known.signals
                if satellites[name] or name in pair
            }
            if ranks:
                chosen[code] = max(ranks, key=ranks.__getitem__)
            elif code in held:
                chosen[code] = held[code]
        self.by_code[system] = chosen


def _satellites_by_signal(points: Points) -> dict[str, Counter[str]]:
    """By system: how many satellites have each signal of a CGGTTS code for half of the track or more."""
    key = points.key[2 * np.isfinite(points.code_m).sum(axis=0) >= len(points.tag_s)]
    by_system: dict[str, Counter[str]] = defaultdict(Counter)
    for index, signal in zip(system_of(key).tolist(), SIGNAL_NAMES[signal_of(key)].tolist(), strict=True):
        if code_of(SYSTEMS[index], signal):
            by_system[SYSTEMS[index]][signal] += 1
    return by_system


def _internal_delays_ns(signals: TrackSignals, delays: DelaySettings) -> dict[str, float]:
    """Unused codes are listed too, so that the header stands when a satellite rises with a new signal."""
    listed = {}
    for code, known in CODES[signals.system].items():
        if known.always_listed or code in signals.by_code:
            used = [signals.by_code[code]] if code in signals.by_code else known.signals
            given_ns = (delays.internal_ns.get(signals.system + name) for name in used)
            listed[known.label] = next((delay_ns for delay_ns in given_ns if delay_ns is not None), 0.0)
    return listed


def _as_written(position_m: Position) -> Position:
    x_m, y_m, z_m = (round(axis_m, 3) for axis_m in position_m)
    return x_m, y_m, z_m
