"""Where a clock's values step."""

from collections.abc import Iterable

import numpy as np

from triblue.config.settings import AlarmSettings
from triblue.timing.clock.hindsight import find_steps, millisecond_steps_ns
from triblue.timing.clock.steps import Step
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import HOUR_S, TAG_LEAD_S, iso_utc

# The phase's sum drifts as much as the codes' mean wanders over about this time.
LEVEL_S = 6 * HOUR_S
_MAX_STEPS_TOLD = 5


def without_milliseconds(unix_s: Floats, time_ns: Floats) -> tuple[Floats, list[str]]:
    """Without the whole milliseconds by which a receiver steps its clock, and a note if there were any."""
    steps_ns = millisecond_steps_ns(unix_s, time_ns)
    if not (count := np.count_nonzero(np.diff(steps_ns))):
        return time_ns, []
    note = f"steps of the receiver's clock by whole milliseconds are taken out: {count}"
    return time_ns - steps_ns, [note]


def find_jumps(unix_s: Floats, time_ns: Floats, basis: Ints, settings: AlarmSettings) -> list[Step]:
    """By the rule of the alarm, in values that no pipeline has watched. `basis` numbers the set-ups."""
    return find_steps(unix_s, np.where(np.diff(basis), np.nan, np.diff(time_ns)), settings.clock_jump_ns)


def number_levels(unix_s: Floats, basis: Ints, jumps: Iterable[Step]) -> tuple[Ints, list[str]]:
    """Each value's level, and a note on each step. `basis` changes with whatever shifts the times."""
    changes = np.flatnonzero(np.diff(basis)) + 1
    causes = dict.fromkeys(changes.tolist(), "the set-up or the signals changed")
    for jump in jumps:
        if 0 < (row := int(unix_s.searchsorted(jump.after_s - TAG_LEAD_S))) < len(unix_s):
            causes[row] = f"the clock jumped by {jump.size_ns:+.1f} ns"
    begins = np.zeros(len(unix_s), bool)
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
