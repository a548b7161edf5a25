"""Whether two receivers ran on one clock. If they did not, their difference is no delay.

On one clock the difference moves only as temperature moves the delays of cables and receivers. So its drift
over the run, and the wander of the phase about that drift, must both stay within what temperature explains.
The phase judges where there is one, and else the code. Either must also stand out from its own noise, which
in the phase can be a counter's.
"""

import math
from typing import NamedTuple

import numpy as np

from triblue.estimators.robust import SIGMA_PER_MEDIAN_DEVIATION, median
from triblue.studies.compare.compare import Comparison
from triblue.timing.stability import fit_rate
from triblue_drivers.arrays import Floats
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import DAY_S

# What temperature explains: 0.23 ns in an hour, 0.55 ns in a day, and 1.2 ns in a week.
_DRIFT_NS, _DRIFT_NS_PER_ROOT_DAY = 0.15, 0.4
_CODE_DRIFT_NS, _CODE_DRIFT_SIGMAS = 1.0, 5.0  # multipath moves the code's mean by the first within an hour
_PHASE_NOISE_SIGMAS = 3.0  # of one epoch's white noise, that the limit widens by
_BLOCKS = 8  # of a run, whose means are taken to be independent
_PHASE_SHARE = 0.5  # of the run, that the phase must cover to judge it
_ADVICE = "Calibration needs both receivers on one clock, with its frequency and its pulse"


class Blocks(NamedTuple):
    """The means of a few stretches of equal count."""

    time_s: Floats
    value_ns: Floats

    @classmethod
    def of(cls, time_s: Floats, value_ns: Floats) -> "Blocks":
        parts = np.array_split(np.arange(len(time_s)), min(_BLOCKS, len(time_s)))
        return cls(*(np.array([values[part].mean() for part in parts]) for values in (time_s, value_ns)))


def require_one_clock(comparison: Comparison, time_s: Floats, code_ns: Floats) -> None:
    """`code_ns` is one signal's differences, without NaN and millisecond steps. Raises InputError."""
    span_s, phase = float(np.ptp(time_s)), comparison.phase
    limit_ns = _DRIFT_NS + _DRIFT_NS_PER_ROOT_DAY * math.sqrt(span_s / DAY_S)
    if (
        phase
        and (phase_span_s := float(np.diff(phase.time_s) @ (np.diff(phase.run) == 0))) > _PHASE_SHARE * span_s
    ):
        rate = fit_rate(phase.time_s, phase.sum_ns, phase.run)
        from_last_ns = np.abs(np.diff(rate.residuals_ns))
        limit_ns += _PHASE_NOISE_SIGMAS * SIGMA_PER_MEDIAN_DEVIATION * median(from_last_ns) / math.sqrt(2)
        # Many short runs measure a rate no better than one of them does.
        run_s = phase_span_s / (phase.run[-1] + 1)
        if abs(rate.slope_ns_s) * run_s > limit_ns:
            raise _refusal(comparison, _rate_text(rate.slope_ns_s, span_s))
        if (wander_ns := float(rate.residuals_ns.std())) > limit_ns:
            raise _refusal(
                comparison, f"the two clocks step or wander against each other, by {wander_ns:.1f} ns RMS"
            )
        if phase.run[-1] == 0:
            return
    blocks = Blocks.of(time_s, code_ns)
    if len(blocks.time_s) < 3:
        return
    rate = fit_rate(blocks.time_s, blocks.value_ns, np.zeros(len(blocks.time_s), np.int64))
    noise_ns = math.sqrt(rate.residuals_ns @ rate.residuals_ns / (len(blocks.time_s) - 2))
    sigma_ns_s = noise_ns / (blocks.time_s.std() * math.sqrt(len(blocks.time_s)))
    if abs(rate.slope_ns_s) > max(max(limit_ns, _CODE_DRIFT_NS) / span_s, _CODE_DRIFT_SIGMAS * sigma_ns_s):
        raise _refusal(comparison, _rate_text(rate.slope_ns_s, span_s))


def _rate_text(slope_ns_s: float, span_s: float) -> str:
    return (
        f"the two clocks differ in rate by {slope_ns_s * 1e-9:+.1e}, "
        f"which is {abs(slope_ns_s) * span_s:.1f} ns over this run"
    )


def _refusal(comparison: Comparison, finding: str) -> InputError:
    """A wrong position looks like a rate, so its warning goes along."""
    return InputError(". ".join([finding, _ADVICE, *(f"But {warning}" for warning in comparison.warnings)]))
