"""Where a clock's values step, and the carrier phase brought to the level of the codes."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from triblue.alarms.clock_jump import ClockJump, CodeClock
from triblue.config.settings import AlarmSettings
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import HOUR_S, iso_utc, whole_milliseconds_ns

# The phase's sum drifts as much as the codes' mean wanders over about this time.
LEVEL_S = 6 * HOUR_S
_MAX_VALUES_LATE = 3  # a jump is known for one only after the values that follow it
_MAX_STEPS_TOLD = 5


class Jump(NamedTuple):
    row: int  # of the latest value when it was found
    size_ns: float


def without_milliseconds(unix_s: Floats, time_ns: Floats) -> tuple[Floats, list[str]]:
    """Without the whole milliseconds by which a receiver steps its clock, and a note if there were any."""
    if len(time_ns) < 2:
        return time_ns, []
    steps_ns = whole_milliseconds_ns(_surprises_ns(unix_s, time_ns))
    if not (count := np.count_nonzero(steps_ns)):
        return time_ns, []
    note = f"steps of the receiver's clock by whole milliseconds are taken out: {count}"
    return time_ns - np.append(0.0, steps_ns.cumsum()), [note]


def find_jumps(unix_s: Floats, time_ns: Floats, basis: Ints, settings: AlarmSettings) -> list[Jump]:
    """By the rule of the alarm, in values that no pipeline has watched. `basis` numbers the set-ups."""
    watch, jumps = ClockJump(settings.clock_jump_ns, settings.off_delay_s), []
    for row, (time_s, value_ns, number) in enumerate(np.column_stack([unix_s, time_ns, basis]).tolist()):
        if size_ns := watch.update(time_s, None, {str(number): CodeClock(value_ns)}).jump_ns:
            jumps.append(Jump(row, size_ns))
    return jumps


def number_levels(
    unix_s: Floats, time_ns: Floats, basis: Ints, jumps: Iterable[Jump]
) -> tuple[Ints, list[str]]:
    """Each value's level, and a note on each step. `basis` changes with whatever shifts the times."""
    changes = np.flatnonzero(np.diff(basis)) + 1
    causes = dict.fromkeys(changes.tolist(), "the set-up or the signals changed")
    surprises_ns = np.append(0.0, _surprises_ns(unix_s, time_ns)) if len(time_ns) > 1 else np.zeros(1)
    for jump in jumps:
        first = max(min(jump.row, len(time_ns) - 1) - _MAX_VALUES_LATE, 0)
        # The next value counts too, since the clock may have jumped while this system had none.
        row = first + int(np.abs(surprises_ns[first : jump.row + 2] - jump.size_ns).argmin())
        if row:
            causes[row] = f"the clock jumped by {jump.size_ns:+.1f} ns"
    begins = np.zeros(len(time_ns), bool)
    begins[list(causes)] = True
    notes = [f"{causes[row]} at {iso_utc(unix_s[row])[:19]}Z" for row in sorted(causes)]
    if len(notes) > _MAX_STEPS_TOLD:
        notes[_MAX_STEPS_TOLD:] = [f"there are {len(notes) - _MAX_STEPS_TOLD} more such steps"]
    if notes:
        notes.append("a mean offset is taken across such a step, but no frequency and no stability")
    return begins.cumsum(), notes


def number_runs(level: Ints, begins: Bools) -> Ints:
    run: Ints = (begins | (np.diff(level, prepend=level[0]) != 0)).cumsum()
    return run


def levelled_phase(unix_s: Floats, code_ns: Floats, sum_ns: Floats, run: Ints) -> tuple[Floats, Floats]:
    """The phase's sum at the codes' level, and the codes' noise. Both are NaN where the sum is.

    Live, the level lags and is noisy at first. Here it is a line through the means of some hours each.
    """
    steady_ns, noise_ns = np.full((2, len(unix_s)), np.nan)
    known = np.flatnonzero(np.isfinite(sum_ns))
    for first, end in pairwise([0, *(np.flatnonzero(np.diff(run[known])) + 1), len(known)]):
        rows = known[first:end]
        time_s, apart_ns = unix_s[rows], code_ns[rows] - sum_ns[rows]
        blocks = min(max(round((time_s[-1] - time_s[0]) / LEVEL_S), 1), len(rows))
        knots = ([part.mean() for part in np.array_split(values, blocks)] for values in (time_s, apart_ns))
        steady_ns[rows] = sum_ns[rows] + np.interp(time_s, next(knots), next(knots))
        noise_ns[rows] = apart_ns - apart_ns.mean()
    return steady_ns, noise_ns


def _surprises_ns(unix_s: Floats, time_ns: Floats) -> Floats:
    """Each change, less what the usual rate explains. A leap second gives two epochs one Unix time."""
    changes_ns, steps_s = np.diff(time_ns), np.maximum(np.diff(unix_s), 0.001)
    surprises_ns: Floats = changes_ns - np.median(changes_ns / steps_s) * steps_s
    return surprises_ns
