"""Where a clock's values step."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from triblue.studies.clock.measurement import Measurement
from triblue.timing.clock.hindsight import find_steps, millisecond_steps_ns
from triblue.timing.clock.series import FREQUENCY_STEP_NS
from triblue.timing.clock.steps import Step
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import HOUR_S, TAG_LEAD_S, iso_utc

# The phase's sum drifts as much as the codes' mean wanders over about this time.
LEVEL_S = 6 * HOUR_S
_MAX_STEPS_TOLD = 5
# A jump at a break is this many times the codes' largest miss among so many values on each side.
_BREAK_RATIO, _NEAR_VALUES = 4.0, 10


def without_milliseconds(unix_s: Floats, time_ns: Floats) -> tuple[Floats, list[str]]:
    """Without the whole milliseconds by which a receiver steps its clock, and a note if there were any."""
    steps_ns = millisecond_steps_ns(unix_s, time_ns)
    if not (count := np.count_nonzero(np.diff(steps_ns))):
        return time_ns, []
    note = f"steps of the receiver's clock by whole milliseconds are taken out: {count}"
    return time_ns - steps_ns, [note]


def number_levels(unix_s: Floats, basis: Ints, jumps: Iterable[Step] = ()) -> tuple[Ints, list[str]]:
    """Each value's level, and a note on each step. `basis` changes with whatever shifts the times."""
    changes = np.flatnonzero(np.diff(basis)) + 1
    causes = dict.fromkeys(changes.tolist(), "the set-up or the signals changed")
    for jump in jumps:
        if 0 < (row := _row_after(unix_s, jump)) < len(unix_s):
            causes[row] = f"the clock jumped by {jump.size_ns:+.1f} ns"
    begins = np.zeros(len(unix_s), bool)
    begins[list(causes)] = True
    notes = [f"{causes[row]} at {iso_utc(unix_s[row])[:19]}Z" for row in sorted(causes)]
    if len(notes) > _MAX_STEPS_TOLD:
        notes[_MAX_STEPS_TOLD:] = [f"there are {len(notes) - _MAX_STEPS_TOLD} more such steps"]
    return begins.cumsum(), notes


def split_at_jumps(measurement: Measurement) -> Measurement:
    """With a new level after each jump that a live frequency would not reach across, told of or not."""
    series = measurement.series
    known = np.isfinite(series.steady_ns)
    unix_s, steady_ns, run = series.unix_s[known], series.steady_ns[known], series.run[known]
    limit_ns = min(measurement.conditions[-1].settings.alarms.clock_jump_ns, FREQUENCY_STEP_NS)
    change_ns = np.where(np.diff(series.level[known]), np.nan, np.diff(steady_ns))
    # At a break of the phase, each side has its level from the codes.
    is_precise = measurement.method == "precise"
    noise_ns = np.abs(series.noise_ns if is_precise else series.time_ns - series.steady_ns)[known]
    jumps = []
    for jump in find_steps(unix_s, change_ns, limit_ns):
        row = _row_after(unix_s, jump)
        near = slice(max(row - _NEAR_VALUES, 0), row + _NEAR_VALUES)
        if not np.ptp(run[near]) or abs(jump.size_ns) > _BREAK_RATIO * noise_ns[near].max():
            jumps.append(jump)
    jumped, notes = number_levels(series.unix_s, np.zeros_like(series.level), jumps)
    begins = np.diff(jumped, prepend=0) != 0
    series = replace(series, level=number_runs(series.level, begins), run=number_runs(series.run, begins))
    if series.level[-1]:
        notes.append("the mean offset includes each step, and frequency and stability leave it out")
    return replace(measurement, series=series, notes=measurement.notes + notes)


def number_runs(level: Ints, begins: Bools) -> Ints:
    run: Ints = (begins | (np.diff(level, prepend=level[0]) != 0)).cumsum()
    return run


def _row_after(unix_s: Floats, jump: Step) -> int:
    return int(unix_s.searchsorted(jump.after_s - TAG_LEAD_S))
