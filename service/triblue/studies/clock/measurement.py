"""A clock's values and what they rest on, in one form for observations, CGGTTS and precise products."""

import math
from dataclasses import dataclass, field
from typing import Literal

from triblue.config.settings import ReceiverSettings
from triblue.estimators.blue.reference_pairs import Pair
from triblue.geometry.site import Position
from triblue.payloads.events import AlarmSpan
from triblue.timing.verdict import Verdict
from triblue_drivers.arrays import Bools, Floats, Ints

Method = Literal["code", "phase", "cggtts", "precise"]


@dataclass
class Conditions:
    """What held for some consecutive values."""

    settings: ReceiverSettings
    pair: Pair | None  # the signals that set the level
    position_m: Position | None
    satellites: set[str] = field(default_factory=set)
    verdict: Verdict = field(default_factory=Verdict.of)
    # How far the measurements leave the position in doubt: in all, and to the east. NaN is unknown.
    position_sigma_m: float = math.nan
    east_sigma_m: float = math.nan


@dataclass
class ClockValues:
    """An element per epoch or track, in order of time."""

    unix_s: Floats  # at which the value holds
    time_ns: Floats  # the clock less the reference
    steady_ns: Floats  # the same with the least noise: from the phase if there is one. It may have NaN
    # `time_ns` without the clock's own wander, if the phase tells it. Of a precise solution: its sigma.
    noise_ns: Floats
    utc_offset_ns: Floats  # the reference less its broadcast UTC, or NaN
    level: Ints  # goes up where the clock jumps or the set-up changes
    run: Ints  # goes up there too, and where the phase breaks
    conditions: Ints  # a place in the measurement's list

    def part(self, rows: slice | Bools) -> "ClockValues":
        return ClockValues(*(values[rows] for values in vars(self).values()))


@dataclass
class Measurement:
    method: Method
    system: str
    reference: str
    series: ClockValues
    conditions: list[Conditions]
    setup: str  # in words
    names: dict[str, str]  # of the laboratory, its clock and the receiver, as far as they are told
    utc_reason: str | None  # why a UTC offset is missing
    notes: list[str]
    satellites: int | None = None  # how many were used, if the conditions do not name them
    alarms: list[AlarmSpan] | None = None  # None where no pipeline has watched the values
