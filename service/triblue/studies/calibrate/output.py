"""A calibration as text, JSON and a report."""

from pathlib import Path

import msgspec

from triblue.config.settings import CounterSettings
from triblue.studies.budget import Budget
from triblue.studies.calibrate.delays import Calibration
from triblue.studies.calibrate.signal_delays import SignalDelay
from triblue.studies.compare.output import baseline_line
from triblue.studies.report.figures import by_tau, curve, dash, in_time, stability_layout, time_layout
from triblue.studies.report.page import COLOURS, Figure, PageSection, write_report
from triblue.studies.report.table import TextTable, number, printable

_NOT_IN_JSON = "series", "warnings"


def text(calibration: Calibration) -> str:
    head = f"Reference: {calibration.reference}", f"Other: {calibration.other}", *_summary(calibration)
    lines = config_lines(calibration)
    blocks = [
        "\n".join(head),
        _table(calibration).text(left=(0, 1)),
        *(f"{title}\n{budget.text()}" for title, budget in _budgets(calibration)),
        "\n".join(calibration.notes),
        lines and "\n".join(["For the other receiver's config, below its [[receiver]]:", *lines]),
    ]
    return "\n\n".join(block for block in blocks if block)


def json_text(calibration: Calibration) -> str:
    fields = {name: value for name, value in vars(calibration).items() if name not in _NOT_IN_JSON}
    return msgspec.json.encode(fields | {"config_lines": config_lines(calibration)}).decode()


def config_lines(calibration: Calibration) -> list[str]:
    """None at all where the delays are withheld."""
    if calibration.withheld:
        return []
    of_counter = []
    if counter := calibration.counter:
        settings = CounterSettings(delay_ns=counter.delay_ns, pulse_advance_ns=counter.pulse_advance_ns)
        of_counter = [
            f"# These hold only with the counter's delay_ns = {counter.delay_ns:z.10g} "
            f"and pulse_advance_ns = {counter.pulse_advance_ns:z.10g}.",
            f"counter_offset_ns = {settings.pulse_offset_ns:z.3f}",
        ]
    delays = ", ".join(f"{name} = {delay_ns:z.2f}" for name, delay_ns in calibration.internal_ns.items())
    return [
        "[receiver.delays]",
        *of_counter,
        f"internal_ns = {{ {delays} }}",
        f"cable_ns = {calibration.cable_ns:z.10g}",
        f"reference_ns = {calibration.reference_ns:z.10g}",
    ]


def write_calibration_report(calibration: Calibration, path: Path) -> None:
    inputs = TextTable(["", ""], [["Reference", calibration.reference], ["Other", calibration.other]])
    config = [
        TextTable(["For the config"], [[line] for line in lines])
        for lines in [config_lines(calibration)]
        if lines
    ]
    sections = [
        PageSection(
            "Result", [inputs, *_summary(calibration), _table(calibration), *calibration.notes, *config]
        ),
        *(PageSection(title, [budget.table()]) for title, budget in _budgets(calibration)),
        PageSection(
            "Differences",
            ["The reference less the other, each signal less its mean.", _differences(calibration)],
        ),
        PageSection("Stability", ["The sigma is at least the floor of each curve.", _tdev(calibration)]),
    ]
    write_report(path, f"Delays of {Path(calibration.other).name}", sections)


def _summary(calibration: Calibration) -> list[str]:
    first, last = (iso[:19].replace("T", " ") for iso in (calibration.first, calibration.last))
    kind = "Relative internal" if calibration.relative else "Internal"
    lines = [f"{kind} delays of the other receiver, from {first} to {last} UTC"]
    if calibration.baseline:
        lines.append(baseline_line(calibration.baseline))
    return lines + [f"Set-up of the {name}: {printable(words)}" for name, words in calibration.setup.items()]


def _table(calibration: Calibration) -> TextTable:
    title = "relative, ns" if calibration.relative else "internal, ns"
    rows = [
        [
            _signal_label(signal, calibration),
            signal.code,
            *(
                number(value_ns, ".3f")
                for value_ns in (signal.internal_ns, signal.sigma_ns, signal.difference_ns)
            ),
            str(signal.n),
            number(signal.budget.expanded_ns if signal.budget else None, ".3f", "unknown"),
        ]
        for signal in calibration.signals
    ]
    return TextTable(["signal", "CGGTTS", title, "sigma, ns", "difference, ns", "n", "k = 2, ns"], rows)


def _budgets(calibration: Calibration) -> list[tuple[str, Budget]]:
    """The first signal's, and those with the satellites' biases. The others differ from it in their noise."""
    first, *others = calibration.signals
    shown = [first, *(signal for signal in others if signal.satellite_bias_ns)]
    return [(f"Uncertainty of {signal.name}", signal.budget) for signal in shown if signal.budget]


def _signal_label(signal: SignalDelay, calibration: Calibration) -> str:
    if signal.unsteady:
        return f"{signal.name} (unsteady)"
    return f"{signal.name} (relative)" if signal.relative and not calibration.relative else signal.name


def _differences(calibration: Calibration) -> Figure:
    curves = []
    for at, signal in enumerate(calibration.signals):
        time_s, difference_ns = calibration.series[signal.name]
        curves.append(
            curve(
                signal.name,
                _colour(at),
                *in_time(time_s, difference_ns - signal.difference_ns),
                dash=dash(at),
            )
        )
    return {"data": curves, "layout": time_layout("Difference less its mean, ns")}


def _tdev(calibration: Calibration) -> Figure:
    curves = [
        curve(signal.name, _colour(at), *by_tau(signal.stability), dash=dash(at))
        for at, signal in enumerate(calibration.signals)
    ]
    return {"data": curves, "layout": stability_layout()}


def _colour(place: int) -> str:
    return COLOURS[place % len(COLOURS)]
