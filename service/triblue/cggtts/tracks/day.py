"""What a day's tracks have in common, because one header speaks for them all: position, signals, delays."""

import math
from collections import Counter
from datetime import date, timedelta
from functools import cache
from importlib.metadata import version

import numpy as np
from msgspec import Struct, field

from triblue.cggtts.codes import CODES, reference_pair
from triblue.cggtts.model import UNIX_ORIGIN_MJD, Header
from triblue.cggtts.tracks.fit import Signals
from triblue.cggtts.tracks.samples import Points
from triblue.geometry.site import Position
from triblue.settings import DelaySettings, ReceiverSettings
from triblue_drivers.events import ReceiverInfo
from triblue_drivers.signals import SIGNAL_NAMES, SYSTEMS, signal_of, system_of

# An estimated position wanders by less than this, and is held through the day.
_MOVED_M = 5.0


class TrackDay(Struct):
    mjd: int
    position_m: Position
    # The RINEX signal behind each system's codes. One that fades stays listed, so L3P keeps its meaning.
    by_code: dict[str, dict[str, str]] = field(default_factory=dict)

    def follow(self, position_m: Position, *, exact: bool) -> None:
        if exact or math.dist(position_m, self.position_m) > _MOVED_M:
            self.position_m = _as_written(position_m)

    def note_signals(self, points: Points, delays: DelaySettings) -> None:
        """Of a code's signals take a calibrated one, else that of the day so far, else the most observed."""
        counts: Counter[str] = Counter()
        columns = (
            system_of(points.key),
            SIGNAL_NAMES[signal_of(points.key)],
            np.isfinite(points.code_m).sum(0),
        )
        for index, name, count in zip(*(each.tolist() for each in columns), strict=True):
            counts[SYSTEMS[index] + name] += count
        for system, codes in CODES.items():
            held = self.by_code.get(system, {})
            for code, (_, names) in codes.items():
                ranks = {
                    name: (system + name in delays.internal_ns, name == held.get(code), counts[system + name])
                    for name in names
                    if 2 * counts[system + name] >= len(points.tag_s)
                }
                if ranks:
                    held = held | {code: max(ranks, key=ranks.__getitem__)}
            if held:
                self.by_code = self.by_code | {system: {code: held[code] for code in codes if code in held}}

    def signals(self, system: str) -> Signals:
        by_code = self.by_code.get(system, {})
        return Signals(system, by_code, reference_pair(system, set(by_code)))

    def header(
        self, system: str, settings: ReceiverSettings, info: ReceiverInfo | None, caveats: str | None
    ) -> Header:
        signals, delays, cggtts = self.signals(system), settings.delays, settings.cggtts
        told = (info.model, info.serial_number, info.firmware) if info else ()
        receiver = " ".join(filter(None, (*told, _software())))
        code, pair = signals.iono_free_code, signals.defining
        made_from = code and pair and f"{code} from C{pair.first} and C{pair.second}"
        return Header(
            revised=str(date(1970, 1, 1) + timedelta(self.mjd - UNIX_ORIGIN_MJD)),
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


def _internal_delays_ns(signals: Signals, delays: DelaySettings) -> dict[str, float]:
    """Every code is listed, so that the header stands when a satellite rises with a new signal."""
    listed = {}
    for code, (label, names) in CODES[signals.system].items():
        used = [signals.by_code[code]] if code in signals.by_code else names
        given_ns = (delays.internal_ns.get(signals.system + name) for name in used)
        listed[label] = next((each for each in given_ns if each is not None), 0.0)
    return listed


def _as_written(position_m: Position) -> Position:
    x_m, y_m, z_m = (round(each, 3) for each in position_m)
    return x_m, y_m, z_m


@cache
def _software() -> str:
    return f"triblue {version('triblue')}"
