"""A receiver's internal delay for each signal, against a calibrated receiver beside it on the same clock.

Then clocks, satellites and atmosphere all cancel in a signal's difference, and what remains is

    reference − other = −(the other's true internal delay − the one that was taken off)

since each side's known delays have been taken off already. The BIPM calibrates laboratories' receivers this
way.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from msgspec import Struct

from triblue.config.settings import DelaySettings
from triblue.studies.budget import Budget, Term, delay_terms
from triblue.studies.calibrate.applied import Applied, applied_delays, with_single_signals
from triblue.studies.calibrate.one_clock import require_one_clock
from triblue.studies.calibrate.signal_delays import (
    MIN_POINTS,
    SignalDelay,
    SignalSeries,
    signal_delay,
    signal_series,
)
from triblue.studies.calibrate.signal_means import P2_LESS_C2, SignalMeans
from triblue.studies.compare.compare import Comparison, compare_inputs
from triblue.studies.compare.inputs import Inputs, read_inputs
from triblue.studies.compare.request import Request
from triblue.studies.compare.side import cggtts_files
from triblue.studies.compare.uncertainty import geometry_terms
from triblue.studies.pairs.history import Period, SideHistory, State
from triblue.studies.pairs.placing import UsedBaseline
from triblue.studies.pairs.reading import NoEphemerides, Progress
from triblue.timing.codes import CODES
from triblue.timing.counter import CANNOT_BE_CHECKED
from triblue.timing.verdict import clock_caveat
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import DAY_S
from triblue_drivers.signals import SYSTEM_NAMES

_WINDOW_S = 30.0  # observations are averaged over this
# Of a receiver with its antenna. The slowest timing receivers have 320 ns, and some take too much off by
# themselves. The small ones that need a counter have tens of ns. More is a cable, or a pulse's offset.
_DELAY_RANGE_NS, _DELAY_RANGE_BY_COUNTER_NS = (-200.0, 400.0), (-100.0, 200.0)
_GOOD_RUN_S = 0.9 * DAY_S  # multipath repeats with the satellites, once a day


class CounterConstants(Struct):
    delay_ns: float
    pulse_advance_ns: float


@dataclass
class Calibration:
    """It has the fields of `triblue calibrate --json`, and the differences behind them."""

    reference: str
    other: str
    first: str
    last: str
    relative: bool  # the reference has no delays at all
    internal_ns: dict[str, float]  # only those that are fit for the config
    withheld: str | None  # why there is none
    relative_ns: dict[str, float]  # the other's less the reference's, where that has no delay
    sigma_ns: dict[str, float]
    cable_ns: float  # the other's, with which `internal_ns` holds
    reference_ns: float
    counter: CounterConstants | None  # likewise
    setup: dict[str, str]  # what was used for `reference` and for `other`, in words
    baseline: UsedBaseline | None
    signals: list[SignalDelay]
    notes: list[str]
    warnings: list[str]  # those of the notes that say that the result is wrong
    series: dict[str, SignalSeries]  # by name


def calibrate(request: Request, progress: Progress = None) -> Calibration:
    """Side A is the reference. Raises InputError for a pair that cannot give a calibration."""
    means = SignalMeans()
    request, inputs = _read(replace(request, difference=means.difference), progress)
    if inputs.baseline and not inputs.baseline.short:
        raise InputError(
            f"the antennas are {inputs.baseline.length_m / 1000:.1f} km apart, so the ionosphere does not "
            "cancel: calibration needs them side by side"
        )
    comparisons = _each_system(request, inputs)
    period = inputs.period(
        np.unique(np.concatenate([comparison.differences.time_s for comparison in comparisons]))
    )
    states = {
        side: _steady_state(request, side, history, period) for side, history in inputs.histories.items()
    }
    delays = [
        states[side].settings.delays if side in states else request.receivers[side].delays for side in (0, 1)
    ]
    signals, series = [], {}
    for comparison in comparisons:
        _require_steady_headers(request, inputs, comparison.system)
        for signal, of_signal in _signals(comparison, inputs, delays, means):
            signal.budget = _budget(signal, comparison, inputs, len(means.sats[comparison.system]))
            signals.append(signal)
            series[signal.name] = of_signal
    if not signals:
        raise InputError(
            f"the two share no single signal in {MIN_POINTS} or more tracks or windows of {_WINDOW_S:g} s. "
            "An L3 line of CGGTTS serves only with its measured ionosphere (MSIO)"
        )
    # The first system has the most satellites, as a rule.
    longest = max(series.values(), key=lambda points: len(points[0]))
    require_one_clock(comparisons[0], *longest)

    relative = all(signal.relative for signal in signals)
    usable = [signal for signal in signals if (relative or not signal.relative) and not signal.unsteady]
    counter = _counter(states.get(1))
    low_ns, high_ns = _DELAY_RANGE_BY_COUNTER_NS if counter else _DELAY_RANGE_NS
    # A relative delay has the reference's unknown one taken off.
    low_ns = -high_ns if relative else low_ns
    plausible = all(low_ns <= signal.internal_ns <= high_ns for signal in usable)
    systems = [comparison.system for comparison in comparisons]
    doubts = [*_doubts(inputs, systems, period)]
    if relative:
        doubts.insert(0, "the reference has no delays")
    if not plausible:
        doubts.append("no receiver has such delays")
    if not usable:
        doubts.append("no signal's difference has one level")
    of_other = applied_delays(inputs.sides[1], delays[1], signals[0].name[0], signals[0].code)
    calibration = Calibration(
        reference=comparisons[0].a,
        other=comparisons[0].b,
        first=min(comparison.first for comparison in comparisons),
        last=max(comparison.last for comparison in comparisons),
        relative=relative,
        internal_ns={} if doubts else {signal.name: signal.internal_ns for signal in usable},
        withheld="; ".join(dict.fromkeys(doubts)) or None,
        relative_ns={
            signal.name: signal.internal_ns for signal in signals if signal.relative and not signal.unsteady
        },
        sigma_ns={signal.name: signal.sigma_ns for signal in usable},
        cable_ns=of_other.cable_ns,
        reference_ns=of_other.reference_ns,
        counter=counter,
        setup={name: inputs.setup(side, systems, period) for side, name in enumerate(("reference", "other"))},
        baseline=inputs.baseline,
        signals=signals,
        notes=[],
        warnings=inputs.warnings,
        series=series,
    )
    if not plausible:
        calibration.warnings.append(
            f"no receiver has such delays, outside {low_ns:g} to {high_ns:g} ns. Give the cables' delays, "
            "and a counter's constants. If those are right, the two are not on one pulse, "
            "and only the differences between the signals mean anything"
        )
    calibration.warnings += [
        f"{signal.name} gets no delay: {signal.unsteady}, as after a receiver's restart"
        for signal in signals
        if signal.unsteady
    ]
    calibration.notes = [f"Warning: {warning}." for warning in calibration.warnings]
    calibration.notes += [*inputs.notes, *_notes(calibration, inputs, float(np.ptp(longest[0])))]
    return calibration


def _read(request: Request, progress: Progress) -> tuple[Request, Inputs]:
    """Recordings without ephemerides serve if their phases show that they share an antenna."""
    if not any(map(cggtts_files, request.paths)):
        request = replace(request, window_s=_WINDOW_S)
    try:
        inputs = read_inputs(request, progress)
    except NoEphemerides as error:
        if request.window_s is None or any(receiver.counter.source for receiver in request.receivers):
            raise
        request = replace(request, zero_baseline=True)
        inputs = read_inputs(request, progress, quiet=True)
        if inputs.apart_m is None:
            raise InputError(
                f"{error}. If both receivers are on one antenna, --zero-baseline needs none"
            ) from None
        inputs.notes.append(
            "There are no ephemerides, but the carrier phases show that both are on one antenna."
        )
    if inputs.apart_m:
        raise InputError(
            f"the carrier phases say that the antennas are apart, by roughly {inputs.apart_m:.1g} m. "
            "That needs ephemerides (--nav), and does not go with --zero-baseline"
        )
    for side in inputs.sides:
        side.lines.update(with_single_signals(side))
    return request, inputs


def _each_system(request: Request, inputs: Inputs) -> list[Comparison]:
    first = compare_inputs(request, inputs)
    filters_by_system = [
        replace(request.filters, system=system) for system in first.other_systems if system in CODES
    ]
    return [
        first,
        *(compare_inputs(replace(request, filters=filters), inputs) for filters in filters_by_system),
    ]


def _steady_state(request: Request, side: int, history: SideHistory, period: Period) -> State:
    """Raises InputError if the recording's set-up changes during the run."""
    states = history.states(period)
    if len({state.level_id for state in states}) > 1:
        raise InputError(
            f"{request.paths[side]}: the receiver, its delays, its position or its counter changes during "
            f"the run ({history.in_words(period)}): give only the files of one set-up, "
            "or one set-up with --config"
        )
    return states[-1]


def _counter(state: State | None) -> CounterConstants | None:
    if state is None or not state.has_counter:
        return None
    return CounterConstants(state.settings.counter.delay_ns, state.settings.counter.pulse_advance_ns)


def _doubts(inputs: Inputs, systems: list[str], period: Period) -> Iterator[str]:
    """What would make the delays wrong."""
    for system, (side, name) in product(systems, enumerate(("the reference", "the other receiver"))):
        for evidence in filter(
            None, (side_evidence.evidence for side_evidence in inputs.evidence(side, system, period))
        ):
            # The run has shown one clock, which no free oscillator can feign. Two steered ones can.
            # A model without a sawtooth can show no more than that, and its times keep their caveat.
            harmless = (None, clock_caveat("unknown"), clock_caveat("free"))
            if evidence.clock not in harmless and (side, evidence.clock) != (1, CANNOT_BE_CHECKED):
                yield f"{name} is not tied to the lab's clock: {evidence.clock}"
            if evidence.receiver and side == 0:
                yield f"{name}: {evidence.receiver}"
    if contradiction := inputs.baseline_evidence.contradiction:
        yield contradiction


def _require_steady_headers(request: Request, inputs: Inputs, system: str) -> None:
    for path, side in zip(request.paths, inputs.sides, strict=True):
        if side.delays_change(system):
            raise InputError(
                f"{path}: the {SYSTEM_NAMES[system]} delays in the headers change from file to file: "
                "give only the days of one set of delays"
            )


def _signals(
    comparison: Comparison, inputs: Inputs, delays: list[DelaySettings], means: SignalMeans
) -> Iterator[tuple[SignalDelay, SignalSeries]]:
    """Of one system. Where the reference has no delay for L2C, its P2 serves."""
    system = comparison.system
    for code in CODES.get(system, ()):
        reference, series = _reference_for(code, code, comparison, inputs, delays[0])
        bias_ns = 0.0
        if code == "L2C" and not (series and reference.calibrated):
            of_p2, against_p2 = _reference_for("L2P", P2_LESS_C2, comparison, inputs, delays[0])
            if against_p2 and of_p2.calibrated:
                reference, series, bias_ns = of_p2, against_p2, means.satellite_bias_ns()
        if series:
            other = applied_delays(inputs.sides[1], delays[1], system, code)
            yield signal_delay(code, series, reference, other, bias_ns), series


def _budget(signal: SignalDelay, comparison: Comparison, inputs: Inputs, satellites: int) -> Budget:
    names = "the reference", "the other"
    settings = {
        name: inputs.settings(side, comparison.request.receivers[side]) for side, name in enumerate(names)
    }
    bias_ns = signal.satellite_bias_ns
    of_reference, (_, *other_cables) = (
        delay_terms(setting, calibrated=not signal.relative) for setting in settings.values()
    )
    return Budget.of(
        [
            Term("noise", signal.sigma_ns, "the floor of the TDEV, or the scatter of the run's parts"),
            *geometry_terms(inputs.baseline, settings, comparison.system, satellites),
            Term(
                "code biases",
                None if math.isnan(bias_ns) else bias_ns,
                f"the satellites' scatter against {signal.against}"
                if bias_ns
                else "they cancel in one signal",
            ),
            *(term.of_side(names[0]) for term in of_reference),
            *(term.of_side(names[1]) for term in other_cables),
        ]
    )


def _reference_for(
    code: str, column: str, comparison: Comparison, inputs: Inputs, delays: DelaySettings
) -> tuple[Applied, SignalSeries | None]:
    """A delay that was given for another signal of the same code, as G2L for G2X, serves too."""
    system, series = comparison.system, signal_series(comparison, column)
    reference = applied_delays(inputs.sides[0], delays, system, code)
    names = [system + signal for signal in CODES[system][code].signals]
    given_ns = next((delays.internal_ns[name] for name in names if name in delays.internal_ns), None)
    if reference.calibrated or given_ns is None or series is None or 0 not in inputs.histories:
        return reference, series
    return (
        reference._replace(internal_ns=given_ns, calibrated=True),
        series._replace(difference_ns=series.difference_ns - given_ns),
    )


def _notes(calibration: Calibration, inputs: Inputs, span_s: float) -> Iterator[str]:
    if calibration.relative:
        yield (
            "The reference has no delays, so these are relative: the other receiver's less the reference's. "
            "Give the reference's with --delay A:G1C=NS for absolute ones."
        )
    elif lacking := [signal.name for signal in calibration.signals if signal.relative]:
        yield (
            f"The reference has no delay for the signal of {', '.join(lacking)}. "
            "Those are only relative, and are left out of the lines for the config."
        )
    if calibration.withheld:
        yield f"There are no lines for the config: {calibration.withheld}."
    for signal in calibration.signals:
        if signal.satellite_bias_ns != 0:
            yield (
                f"{signal.name} is calibrated against the reference's {signal.against}, so it holds for the "
                "mean of the satellites' biases between the two."
            )
    if counter := calibration.counter:
        yield (
            "The other receiver was tied by a counter. Its delays hold only with the counter's "
            f"delay_ns = {counter.delay_ns:g} and pulse_advance_ns = {counter.pulse_advance_ns:g}."
        )
    if not calibration.cable_ns:
        yield "No cable delay is known for the other receiver, so its antenna cable is inside these delays."
    if inputs.phases is None:
        yield "CGGTTS has no phase to check the positions with. An error of 10 cm in height is up to 0.25 ns."
    if span_s < _GOOD_RUN_S:
        yield "The run is shorter than a day, so multipath and temperature may add more than the sigma shows."
