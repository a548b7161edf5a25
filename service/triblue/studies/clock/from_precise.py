"""A clock from observations and precise products."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from triblue.config.settings import ReceiverSettings
from triblue.studies.clock import levels
from triblue.studies.clock.measurement import ClockValues, Conditions, Measurement
from triblue.studies.clock.names import names_in_settings
from triblue.studies.precise.solution import SolvedSetup, precise_solution

_NO_UTC = "the products' reference is a clock of their own, and they do not tie it to UTC"
_AGREEING_SIGMAS = 3.0


def measure_precisely(
    path: Path,
    settings: ReceiverSettings,
    products: Sequence[Path],
    system: str | None,
    progress: Callable[[float], None] | None,
) -> Measurement:
    """Raises InputError if a product is missing, or the recording gives no solution."""
    solution = precise_solution(path, settings, products, system, progress)
    unix_s, time_ns = solution.unix_s, solution.time_ns
    conditions = list(map(_conditions, solution.setups))
    conditions[-1].position_m = solution.position_m
    level, of_steps = levels.number_levels(unix_s, solution.setup)
    # A step of the products' reference has a note of its own.
    level = levels.number_runs(level, np.diff(solution.run - solution.phase_run, prepend=0) != 0)
    run = levels.number_runs(level, np.diff(solution.run, prepend=0) != 0)
    no_utc_ns = np.full(len(unix_s), np.nan)
    return Measurement(
        "precise",
        solution.system,
        solution.reference,
        ClockValues(unix_s, time_ns, time_ns, solution.sigma_ns, no_utc_ns, level, run, solution.setup),
        conditions,
        solution.setup_in_words,
        names_in_settings(solution.setups[-1].settings, solution.info),
        _NO_UTC,
        solution.notes + of_steps,
        solution.satellites,
    )


def _conditions(setup: SolvedSetup) -> Conditions:
    """A stated sigma holds only for a given position, and only if the solution bears it out."""
    settings, measured = setup.settings, setup.measured
    given_m, stated_m = settings.phase_centre_m, settings.uncertainty.position_sigma_m
    if not given_m or measured.widened(stated_m or 0.0).excludes(given_m, 0.0, _AGREEING_SIGMAS):
        settings = replace(settings, uncertainty=replace(settings.uncertainty, position_sigma_m=None))
    position_m = given_m or measured.point_m
    return Conditions(
        settings,
        setup.pair,
        position_m,
        verdict=setup.verdict,
        position_sigma_m=measured.of_other_point(position_m).sigma_m,
        east_sigma_m=setup.east_sigma_m,
    )
