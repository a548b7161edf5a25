"""A clock that the carrier phase carries and the code levels: of one receiver, or of a link between two.

The phase tells how the clock changed between two epochs with a hundredth of the code's noise, but not where
it stands. So its changes are added to a running sum, and a slow mean of the code less that sum is the level.
This is Hatch's smoothing of the code (Hatch, "The synergism of GPS code and carrier measurements", 1982),
applied to the clock and not to each satellite, so that it goes on while satellites rise and set.

The levelling brings some of the code's noise in, so the frequency is taken from the sum alone.
The changes bridge the jumps of new ephemerides. Those jumps correct the old ones' drift, and without them
Galileo's frequency is biased by 3e-14. Let in at once they double its TDEV at 30 s, so they enter slowly.
Where the phase cannot carry the clock, or the code contradicts it, there is no value, and a new run begins.
"""

import math
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from triblue.timing.clock.changes import ClockChange
from triblue.timing.clock.frequency_sigma import WindowErrors
from triblue.timing.clock.pulls import Pulls
from triblue.timing.clock.wander import growth
from triblue_drivers.gnsstime import has_elapsed, whole_milliseconds_ns, within_millisecond_ns

_FREQUENCY_WINDOW_S = 3600.0
_FREQUENCY_STEP_S = 30.0  # between the points kept for it, and its shortest window
# The code contradicts the phase beyond this floor and that many of its sigmas. Multipath stays below them.
_CONTRADICTION_NS, _CONTRADICTION_SIGMAS = 10.0, 6.0
_CONTRADICTION_S = 60.0  # a shorter one may be a burst of bad code, which the run outlives
CODE_ERRORS_LAST_S = 1800.0  # at most: errors of the code that are this far apart are independent
_CORRECTION_TIME_S = 7200.0
_LAG_TIME_S = 300.0  # averages the code's noise out of its distance from the phase
_LAG_SIGMAS = 3.0  # the lag is mostly the code's error, but the level may be off by all of it
_NOISE_MEMORY = 100  # changes, over which the sum's noise is learned
_FEW_CHANGES = 4  # with fewer the noise is hardly known
# A few misses are often small by chance. As in Student's distribution, their noise is widened by the square
# of this over their number.
_CHANCE_CHANGES = 8
_STRAY_SIGMAS = 6.0  # an epoch that misses its prediction by more does not begin a frequency's window
_JOLT_SIGMAS = 3.3  # one that misses it by more may be a small step of the phases alone
# A doubtful change of the phase is its own if it parts from the code by this floor and that many sigmas.
_PARTING_NS, _PARTING_SIGMAS = 0.3, 3.5
# A step of this size, and that many of the clock's usual misses, needs the code to bear it out.
_PLAIN_STEP_NS, _PLAIN_STEP_SIGMAS = 0.5, 20.0

_STEPPED_CODES = "codes that have stepped since"  # a basis that no caller gives

_STARTING = "the phase begins at this epoch"
_BROKEN = "the phase did not carry the clock from the epoch before"
_NEW_BASIS = "the signals, delays or position behind the level have changed"
_CONTRADICTED = "the code contradicts the phase"
_PARTED = "the phases have stepped against the codes"
_UNPROVEN = "the phases have stepped, and the codes are too noisy to show that the clock has"
_NO_CODE = "there is no code to level the phase with"


class PhaseEpoch(NamedTuple):
    """What one system measured of the clock."""

    change: ClockChange | None  # by the phase, since its last epoch. None ends the run
    code_ns: float  # may be NaN
    code_sigma_ns: float
    basis: str = ""  # names what the code's level rests on. Another one begins a new run
    position_sigma_m: float = math.nan
    correction_ns: float = 0.0  # the jump of new ephemerides that the change leaves out
    pulls_ns: dict[str, float] | None = None  # of the satellites on the change, if they can tell its error


class PhaseReading(NamedTuple):
    """NaN is unknown."""

    time_ns: float = math.nan
    sigma_ns: float = math.nan  # of the level; changes are far better known
    sum_ns: float = math.nan  # unlevelled and without millisecond steps, from zero at the run's start
    frequency_offset: float = math.nan  # the mean over the window
    frequency_window_s: float = math.nan
    continuous_s: float = math.nan  # since the run's start
    reason: str | None = None  # why there is no time
    errors: WindowErrors = WindowErrors()  # of the frequency
    settling: bool = False  # the run is younger than the level's time constant, so the level still moves

    @property
    def has_parted(self) -> bool:
        return self.reason == _PARTED

    def without_frequency(self) -> "PhaseReading":
        errors = self.errors._replace(window_s=math.nan)
        return self._replace(frequency_offset=math.nan, frequency_window_s=math.nan, errors=errors)


class PhaseRun(Struct):
    """An unbroken stretch of the clock. It is also what lasts across a restart."""

    basis: str
    start_s: float
    time_s: float
    sum_ns: float = 0.0
    rate_ns_s: float | None = None  # over the latest change
    level_ns: float = 0.0
    codes: int = 0  # how many the level has had
    code_variance_ns2: float = 0.0
    lag_ns: float = 0.0  # the code less the levelled phase, of late
    contradicted_since_s: float | None = None
    points: list[tuple[float, float]] = field(default_factory=list)  # time and sum, for the frequency
    position_sigma_m: float | None = None
    misses: int = 0  # of the change that the latest rate predicts
    miss_variance_ns2: float = 0.0
    pending_correction_ns: float = 0.0  # of new ephemerides: what the sum has yet to take in
    scatter_variance_ns2: float | None = None  # of the code about the levelled phase and the lag
    lag_variance_ns2: float | None = None
    pulls: Pulls = field(default_factory=lambda: Pulls(unchecked_s=_FREQUENCY_WINDOW_S))
    jolt: tuple[float, float] = (0.0, 0.0)  # the time and size of the window's largest


class PhaseClock:
    """`level_s` is the level's time constant: a longer one is steadier, and follows the code less closely.

    The code's errors last `least_error_s` or more: those that the phase shares do not show against it.
    """

    def __init__(
        self, level_s: float, stored: PhaseRun | None = None, least_error_s: float = CODE_ERRORS_LAST_S
    ) -> None:
        self._level_s, self._least_error_s = level_s, least_error_s
        self._run = _copied(stored)

    def expected_change_ns(self, time_s: float) -> float:
        """Since the last update, at the latest rate. NaN if that is unknown."""
        run = self._run
        return run.rate_ns_s * (time_s - run.time_s) if run and run.rate_ns_s is not None else math.nan

    def update(self, time_s: float, epoch: PhaseEpoch) -> PhaseReading:
        run, change, has_code = self._run, epoch.change, math.isfinite(epoch.code_ns)
        if run is None:
            return self._begin(time_s, epoch, _STARTING)
        if change is None or time_s <= run.time_s:
            return self._begin(time_s, epoch, _BROKEN)
        if epoch.basis != run.basis and has_code:
            return self._begin(time_s, epoch, _NEW_BASIS)
        elapsed_s = time_s - run.time_s
        let_in_ns = run.pending_correction_ns * -math.expm1(-elapsed_s / _CORRECTION_TIME_S)
        run.pending_correction_ns += epoch.correction_ns - let_in_ns
        run.pulls.add(epoch.pulls_ns, elapsed_s)
        rate_ns_s, surprise_ns = run.rate_ns_s, self._carry(run, time_s, change.size_ns + let_in_ns)
        if reason := _doubt_of_change(run, epoch, surprise_ns, elapsed_s):
            # The new run keeps the clock's rate and noise, so that it sees the phases step back.
            # If the doubts go on, it is the rate that has changed.
            self._run = replace(
                _new_run(time_s, epoch),
                rate_ns_s=rate_ns_s if run.codes > 1 else run.rate_ns_s,
                misses=run.misses,
                miss_variance_ns2=run.miss_variance_ns2,
                scatter_variance_ns2=run.scatter_variance_ns2,
            )
            return PhaseReading(sum_ns=0.0, continuous_s=0.0, reason=reason)
        _note_position(run, epoch.position_sigma_m, elapsed_s)
        if has_code:
            self._level(run, epoch.code_ns, epoch.code_sigma_ns, elapsed_s)
        if run.contradicted_since_s is None:
            return self._reading(run)
        if has_elapsed(time_s - run.contradicted_since_s, _CONTRADICTION_S):
            return self._begin(time_s, epoch, _CONTRADICTED)
        return PhaseReading(reason=_CONTRADICTED)

    def restart_frequency(self) -> None:
        """The clock has jumped, and a window across a jump would show it as a frequency."""
        if run := self._run:
            _restart_window(run, run.time_s)

    def forget_level(self) -> None:
        """The codes have stepped and the phase has not, so a new run begins with the next code."""
        if run := self._run:
            run.basis = _STEPPED_CODES

    def snapshot(self) -> PhaseRun | None:
        return _copied(self._run)

    def _begin(self, time_s: float, epoch: PhaseEpoch, reason: str) -> PhaseReading:
        if not math.isfinite(epoch.code_ns):
            self._run = None
            return PhaseReading(reason=_NO_CODE)
        self._run = _new_run(time_s, epoch)
        return PhaseReading(sum_ns=0.0, continuous_s=0.0, reason=reason)

    def _carry(self, run: PhaseRun, time_s: float, change_ns: float) -> float:
        """Returns by how much the change missed the latest rate if that is far beyond the usual, else 0."""
        elapsed_s = time_s - run.time_s
        steps_ns = whole_milliseconds_ns(change_ns - (run.rate_ns_s or 0.0) * elapsed_s)
        run.level_ns += steps_ns
        run.sum_ns += change_ns - steps_ns
        if steps_ns and run.rate_ns_s is None:
            # Without a rate, a step cannot be told from a crystal's drift across a gap.
            _restart_window(run, time_s)
        miss_ns = change_ns - steps_ns - (run.rate_ns_s or 0.0) * elapsed_s
        is_stray = run.rate_ns_s is not None and _note_miss(run, time_s, miss_ns)
        run.time_s, run.rate_ns_s = time_s, (change_ns - steps_ns) / elapsed_s
        if is_stray and len(run.points) == 1:  # it may be the window's first epoch that was the stray
            _restart_window(run, time_s)
        elif not is_stray and has_elapsed(time_s - run.points[-1][0], _FREQUENCY_STEP_S):
            run.points.append((time_s, run.sum_ns))
            while len(run.points) > 2 and time_s - run.points[1][0] >= _FREQUENCY_WINDOW_S:
                run.pulls.keep((time_s - run.points[1][0]) / (time_s - run.points[0][0]))
                del run.points[0]
        return miss_ns if is_stray else 0.0

    def _level(self, run: PhaseRun, code_ns: float, sigma_ns: float, elapsed_s: float) -> None:
        miss_ns = code_ns - run.sum_ns - run.level_ns
        # Some receivers step their codes and not their phases.
        steps_ns = whole_milliseconds_ns(miss_ns)
        run.level_ns += steps_ns
        miss_ns -= steps_ns
        if abs(miss_ns) > _CONTRADICTION_NS + _CONTRADICTION_SIGMAS * sigma_ns:
            if run.contradicted_since_s is None:
                run.contradicted_since_s = run.time_s
            return
        run.contradicted_since_s = None
        run.codes += 1
        # One code after a gap is still one code, however long the gap was.
        usual_s = min(elapsed_s, (run.time_s - run.start_s) / (run.codes - 1) * 2)
        gain = max(1 / run.codes, min(usual_s / self._level_s, 1.0))
        run.level_ns += gain * miss_ns
        run.code_variance_ns2 += gain * (sigma_ns**2 - run.code_variance_ns2)
        scatter_ns2 = _scatter_ns2(run)
        scatter_ns2 += ((miss_ns - run.lag_ns) ** 2 - scatter_ns2) / min(run.codes, _NOISE_MEMORY)
        run.scatter_variance_ns2 = scatter_ns2
        run.lag_ns += min(usual_s / _LAG_TIME_S, 1.0) * (miss_ns - run.lag_ns)
        lag_ns2 = scatter_ns2 if run.lag_variance_ns2 is None else run.lag_variance_ns2
        run.lag_variance_ns2 = lag_ns2 + gain * (run.lag_ns**2 - lag_ns2)

    def _reading(self, run: PhaseRun) -> PhaseReading:
        continuous_s = run.time_s - run.start_s
        errors_last_s = max(_code_errors_last_s(run), self._least_error_s)
        independent_codes = 1 + min(continuous_s, self._level_s) / errors_last_s
        sigma_ns = math.sqrt(run.code_variance_ns2 / independent_codes + (run.lag_ns / _LAG_SIGMAS) ** 2)
        first_s, first_ns = run.points[0]
        window_s = run.time_s - first_s if has_elapsed(run.time_s - first_s, _FREQUENCY_STEP_S) else math.nan
        frequency = (run.sum_ns - first_ns) * 1e-9 / window_s
        return PhaseReading(
            run.sum_ns + run.level_ns,
            sigma_ns,
            run.sum_ns,
            frequency,
            window_s,
            continuous_s,
            None,
            _window_errors(run, window_s),
            settling=continuous_s < self._level_s,
        )


def _new_run(time_s: float, epoch: PhaseEpoch) -> PhaseRun:
    run = PhaseRun(epoch.basis, time_s, time_s, points=[(time_s, 0.0)], lag_variance_ns2=0.0, pulls=Pulls())
    return replace(run, level_ns=epoch.code_ns, codes=1, code_variance_ns2=epoch.code_sigma_ns**2)


def _restart_window(run: PhaseRun, time_s: float) -> None:
    run.points = [(time_s, run.sum_ns)]
    run.pulls.keep(0.0)


def _code_errors_last_s(run: PhaseRun) -> float:
    """By how much of the code's scatter about the phase is left in the lag.

    Errors that last a short time T leave T / 2 `_LAG_TIME_S` of their variance. That is doubled, because the
    level takes up the slowest ones.
    """
    if run.lag_variance_ns2 is None or not run.scatter_variance_ns2:
        return CODE_ERRORS_LAST_S
    return min(4 * _LAG_TIME_S * run.lag_variance_ns2 / run.scatter_variance_ns2, CODE_ERRORS_LAST_S)


def _window_errors(run: PhaseRun, window_s: float) -> WindowErrors:
    pulls, (jolt_s, jolt_ns) = run.pulls, run.jolt
    return WindowErrors(
        window_s,
        min(pulls.unchecked_s, window_s) if pulls.knows_noise else window_s,
        math.nan if run.position_sigma_m is None else run.position_sigma_m,
        math.sqrt(2) * _noise_ns(run),
        math.sqrt(pulls.noise_ns2),
        pulls.scatter_ns,
        jolt_ns if jolt_s > run.points[0][0] else 0.0,
    )


def _doubt_of_change(run: PhaseRun, epoch: PhaseEpoch, surprise_ns: float, elapsed_s: float) -> str | None:
    """Asks the code about a change that was a surprise, or for which no lock vouches.

    A step of the clock moves code and phase. A fault of the tracking can move all phases and no code.
    """
    lock_kept = epoch.change is not None and epoch.change.lock_kept
    if lock_kept and not surprise_ns:
        return None
    parted_ns = within_millisecond_ns(run.sum_ns + run.level_ns + run.lag_ns - epoch.code_ns)
    limit_ns = max(_PARTING_NS, _PARTING_SIGMAS * math.sqrt(_scatter_ns2(run)))
    code_step_ns = abs(surprise_ns - parted_ns)  # against the clock's rate
    if abs(parted_ns) > max(limit_ns, 2 * code_step_ns):
        return _PARTED
    # A crystal has no rate to keep to. Lost lock may mean a gap, with other satellites after it.
    if not lock_kept and abs(parted_ns) > max(limit_ns, _PARTING_SIGMAS * epoch.code_sigma_ns):
        return _PARTED
    usual_s = (run.time_s - run.start_s) / run.codes
    usual_miss_ns = math.sqrt(run.miss_variance_ns2) * growth(elapsed_s / usual_s)
    is_plain_step = abs(surprise_ns) > max(_PLAIN_STEP_NS, _PLAIN_STEP_SIGMAS * usual_miss_ns)
    return _UNPROVEN if is_plain_step and code_step_ns < limit_ns else None


def _scatter_ns2(run: PhaseRun) -> float:
    return run.code_variance_ns2 if run.scatter_variance_ns2 is None else run.scatter_variance_ns2


def _note_miss(run: PhaseRun, time_s: float, miss_ns: float) -> bool:
    """Learns from it, and returns whether it is far beyond the usual."""
    usual_ns2 = run.miss_variance_ns2 if run.misses >= _FEW_CHANGES else 0.0
    limit_ns2 = _STRAY_SIGMAS**2 * usual_ns2 or math.inf
    if usual_ns2 and miss_ns**2 > _JOLT_SIGMAS**2 * usual_ns2:
        jolt_s, jolt_ns = run.jolt
        size_ns = min(abs(miss_ns), _PLAIN_STEP_NS)  # the code bears out a larger one
        if size_ns >= jolt_ns or jolt_s <= run.points[0][0]:
            run.jolt = time_s, size_ns
    run.misses = min(run.misses + 1, _NOISE_MEMORY)
    run.miss_variance_ns2 += (min(miss_ns**2, limit_ns2) - run.miss_variance_ns2) / run.misses
    return miss_ns**2 > limit_ns2


def _noise_ns(run: PhaseRun) -> float:
    """Of one epoch. A miss is a second difference, which has six times the variance of white noise."""
    return math.sqrt(run.miss_variance_ns2 / 6) * (1 + (_CHANCE_CHANGES / max(run.misses, _FEW_CHANGES)) ** 2)


def _note_position(run: PhaseRun, sigma_m: float, elapsed_s: float) -> None:
    """A position that was poor earlier in the window has biased the frequency, however good it is by now."""
    if math.isnan(sigma_m):
        run.position_sigma_m = None
        return
    before_m = sigma_m if run.position_sigma_m is None else run.position_sigma_m
    share = elapsed_s / max(run.time_s - run.points[0][0], elapsed_s)
    run.position_sigma_m = before_m + share * (sigma_m - before_m)


def _copied(run: PhaseRun | None) -> PhaseRun | None:
    if run is None:
        return None
    return replace(run, points=run.points[:] or [(run.time_s, run.sum_ns)], pulls=run.pulls.copy())
