"""Finds the baseline between two recordings' antennas, and decides with which positions they are compared.

A position that was given or recorded stays. A header's or a receiver's own is often metres off, so it is
moved to where the carrier phase puts it against the other antenna.
"""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from triblue.config.settings import ReceiverSettings
from triblue.geometry.position.locator import StationLocator
from triblue.geometry.site import Position, Site, as_position, position_text
from triblue.studies.survey import SurveyedPair, survey_pair
from triblue.timing.difference.positions import (
    MAX_CHECKED_M,
    contradiction_text,
    is_better,
    is_short,
    is_well_measured,
    offset_text,
)
from triblue.timing.verdict import position_caveat
from triblue_drivers.errors import InputError

# A baseline that is this far off tells of one wrong position. With less, both may be a little off.
_GROSS_ERROR_M = 2.0
_MOVED = "the position was not given, but found from the other antenna's"

Receivers = tuple[ReceiverSettings, ReceiverSettings]


class UsedBaseline(Struct, kw_only=True):
    """The one that the comparison used. Positions are Earth-fixed metres."""

    # positions: those that were given, or the files' own. phase: measured. zero: one antenna, as told.
    source: Literal["positions", "phase", "zero"]
    length_m: float
    vector_m: Position  # from A to B
    short: bool  # the ionosphere is taken to be the same at both antennas
    a_position_m: Position | None = None
    b_position_m: Position | None = None
    error_m: float | None = None  # how far the phase finds the given or the files' positions off
    sigma_m: float | None = None  # of that finding


ZERO = UsedBaseline(source="zero", length_m=0.0, vector_m=(0.0, 0.0, 0.0), short=True)


class Placed(NamedTuple):
    receivers: Receivers  # with the positions to use
    baseline: UsedBaseline | None
    notes: tuple[str, ...] = ()
    contradiction: str | None = None  # of the given positions, by the phase
    measured: bool = False  # the phase has measured the baseline that is in use throughout, and well
    # By side: the caveat, if any, about a position in `receivers` that is not the user's.
    passed_on: Mapping[int, str | None] = {}


def between(a_m: Position | None, b_m: Position | None) -> UsedBaseline | None:
    if a_m is None or b_m is None:
        return None
    vector_m = as_position(np.subtract(b_m, a_m).round(4))
    return UsedBaseline(
        source="positions",
        length_m=round(math.hypot(*vector_m), 4),
        vector_m=vector_m,
        short=is_short(vector_m),
        a_position_m=as_position(np.round(a_m, 4)),
        b_position_m=as_position(np.round(b_m, 4)),
    )


def placed(
    paths: tuple[Path, Path], receivers: Receivers, progress: Callable[[float], None] | None
) -> Placed:
    given = between(receivers[0].position, receivers[1].position)
    if given and given.length_m > MAX_CHECKED_M:
        return Placed(receivers, given)
    try:
        pair = survey_pair((paths[0], receivers[0]), (paths[1], receivers[1]), progress, quiet=True)
    except InputError:
        # Whatever is wrong with the recordings themselves, the comparison finds and says it.
        return Placed(
            receivers, given, () if given else ("The recordings do not suffice to measure the baseline.",)
        )
    a_m, b_m, found = pair.a.position_m, pair.b.position_m, pair.baseline
    assert a_m and b_m  # or there would be no baseline
    both_given = [(of_a, of_b) for of_a, of_b in pair.given_m if of_a and of_b]
    wrong = [each for each in both_given if math.dist(*each) <= MAX_CHECKED_M and found.contradicts(*each)]
    contradiction = contradiction_text(found, *wrong[0]) if wrong else None
    # Where a recorded position changes, the one of the end must not be laid over the start.
    steady = len(pair.given_m) == 1
    used_m = a_m, b_m
    notes: list[str] = []
    if (
        steady
        and not both_given
        and (is_better(found, a_m, b_m) or not (pair.a.surveyed and pair.b.surveyed))
    ):
        used_m, notes = _moved(pair, a_m, b_m)
    if not steady:
        notes.append(
            "A recorded position changes. Each holds for its own time, and the baseline is the last."
        )
    baseline = between(*used_m)
    assert baseline
    baseline.source = "positions" if used_m == (a_m, b_m) else "phase"
    baseline.error_m = round(math.hypot(*found.correction_m(a_m, b_m)), 4)
    baseline.sigma_m = round(found.sigma_m, 4)
    passed_on, settings = {}, list(receivers)
    for side, (locator, at_m) in enumerate(zip((pair.a, pair.b), used_m, strict=True)):
        if not any(each[side] for each in pair.given_m):
            settings[side] = replace(settings[side], position=at_m)
            passed_on[side] = position_caveat(locator) if at_m == locator.position_m else _MOVED
    return Placed(
        (settings[0], settings[1]),
        baseline,
        tuple(notes),
        contradiction,
        measured=is_well_measured(found) and (steady or len(both_given) == len(pair.given_m)),
        passed_on=passed_on,
    )


def _moved(pair: SurveyedPair, a_m: Position, b_m: Position) -> tuple[tuple[Position, Position], list[str]]:
    """The positions with the measured baseline between them. The one that deserves more trust stays."""
    vector_m = pair.baseline.vector_m
    grossly = math.dist(np.subtract(b_m, a_m), vector_m) > _GROSS_ERROR_M
    if _trust(pair.b, grossly=grossly) > _trust(pair.a, grossly=grossly):
        letter, stays, old_m, new_m = "A", pair.b, a_m, as_position(np.subtract(b_m, vector_m))
    else:
        letter, stays, old_m, new_m = "B", pair.a, b_m, as_position(np.add(a_m, vector_m))
    other = "B" if letter == "A" else "A"
    notes = [
        f"The baseline was measured from the carrier phase: {letter}'s own position was moved "
        f"{offset_text(Site(old_m).offset_m(new_m))}, to {position_text(new_m)}."
    ]
    if not stays.surveyed:
        notes.append(f"{other}: the position is estimated, and {letter}'s rests on it.")
    return (new_m, b_m) if letter == "A" else (a_m, new_m), notes


def _trust(locator: StationLocator, *, grossly: bool) -> tuple[bool, bool]:
    return locator.source == "config", locator.surveyed and not (grossly and locator.contradiction)
