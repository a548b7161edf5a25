"""A clock from observations and precise products."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from triblue.config.settings import ReceiverSettings
from triblue.config.setup import in_words
from triblue.studies.clock import levels
from triblue.studies.clock.measurement import ClockValues, Conditions, Measurement
from triblue.studies.clock.names import names_in_settings
from triblue.studies.precise.solution import precise_solution
from triblue_drivers.gnsstime import iso_utc

_NO_UTC = "the products' reference is a clock of their own, and they do not tie it to UTC"


def measure_precisely(
    path: Path,
    settings: ReceiverSettings,
    products: Sequence[Path],
    system: str | None,
    progress: Callable[[float], None] | None,
) -> Measurement:
    """Raises InputError if a product is missing, or the recording gives no solution."""
    solution = precise_solution(path, settings, products, system, progress)
    unix_s, time_ns, measured = solution.unix_s, solution.time_ns, solution.measured
    conditions = [
        Conditions(
            in_force,
            solution.pair,
            in_force.phase_centre_m or measured.point_m,
            verdict=solution.verdict,
            position_sigma_m=math.hypot(
                measured.sigma_m, math.dist(in_force.phase_centre_m or measured.point_m, measured.point_m)
            ),
            # The frequency comes from the measured position, or from a given one that agrees with it.
            east_sigma_m=measured.sigma_m / math.sqrt(3),
        )
        for _, in_force in solution.setups
    ]
    # No jump is looked for across a step of the products' reference, which has a note of its own.
    reference_steps = solution.run - solution.phase_run
    basis = solution.setup * (reference_steps.max() + 1) + reference_steps
    jumps = levels.find_jumps(unix_s, time_ns, basis, settings.alarms)
    level, of_steps = levels.number_levels(unix_s, solution.setup, jumps)
    run = levels.number_runs(level, np.diff(solution.run, prepend=0) != 0)
    words = [
        f"from {iso_utc(since_s)}: {in_words(in_force)}" if place else in_words(in_force)
        for place, (since_s, in_force) in enumerate(solution.setups)
    ]
    return Measurement(
        "precise",
        solution.system,
        solution.reference,
        ClockValues(
            unix_s,
            time_ns,
            time_ns,
            solution.sigma_ns,
            np.full(len(unix_s), np.nan),
            level,
            run,
            solution.setup,
        ),
        conditions,
        "; ".join(words),
        names_in_settings(solution.setups[-1][1]),
        _NO_UTC,
        solution.notes + of_steps,
        solution.satellites,
    )
