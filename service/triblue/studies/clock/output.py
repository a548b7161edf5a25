"""A clock's result as sentences and tables, for the terminal and the report alike."""

from triblue.studies.budget import COVERAGE_FACTOR
from triblue.studies.clock.result import ClockResult, Summary
from triblue.studies.report.table import TextTable, number, printable
from triblue.studies.report.words import counted
from triblue_drivers.signals import SYSTEM_NAMES

_METHODS = {
    "code": "codes, with broadcast orbits and clocks",
    "phase": "codes and carrier phases, with broadcast orbits and clocks",
    "cggtts": "CGGTTS tracks, all in view",
    "precise": "codes and carrier phases, in one solution with precise orbits and clocks",
}


def text_lines(result: ClockResult) -> list[str]:
    blocks = [
        facts_table(result).text(left=(0, 1)),
        result_table(result).text(left=(0,)),
        "\n".join(map(printable, remarks(result))),
        days_table(result).text() if len(result.days) > 1 else "",
        result.budget.text(),
        stability_table(result).text() if result.stability else "",
    ]
    return "\n\n".join(filter(None, blocks)).split("\n")


def facts_table(result: ClockResult) -> TextTable:
    """What was measured, against what, and how."""
    unit = "track" if result.method == "cggtts" else "epoch"
    rows = [[subject.capitalize(), name] for subject, name in result.names.items()]
    rows += [
        ["Data", result.source],
        ["Span", f"{span_in_words(result)}, {counted(result.n, unit)}"],
        ["Reference", result.reference],
        ["Method", f"{SYSTEM_NAMES[result.system]} {result.signals}: {_METHODS[result.method]}"],
        ["Set-up", result.setup],
    ]
    if result.position_m:
        rows.append(["Position used", "{:.3f}  {:.3f}  {:.3f} m".format(*result.position_m)])
    return TextTable(["", ""], rows)


def span_in_words(result: ClockResult) -> str:
    first, last = (iso[:19].replace("T", " ") for iso in (result.first, result.last))
    return f"{first} to {last} UTC"


def result_table(result: ClockResult) -> TextTable:
    reference = "the reference" if result.method == "precise" else result.reference
    rows = [[f"Clock less {reference}", *_in_ns(result.time_ns, result.time_uncertainty_ns)]]
    if result.utc_ns is not None:
        name = f"Clock less UTC, as {SYSTEM_NAMES[result.system]} broadcasts it"
        rows.append([name, *_in_ns(result.utc_ns, result.utc_uncertainty_ns)])
    rows.append([f"Frequency offset from {reference}", *_frequency(result)])
    return TextTable(
        [f"Mean at MJD {result.mean_mjd:.3f}", "value", f"uncertainty, k = {COVERAGE_FACTOR}"], rows
    )


def remarks(result: ClockResult) -> list[str]:
    verdict = f"This is not known to be the laboratory's clock: {result.caveats}."
    lines = ["This is the laboratory's clock." if result.lab_clock else verdict]
    if result.utc_reason:
        lines.append(f"There is no offset from UTC: {result.utc_reason}.")
    lines += [f"Alarm: {span.in_words()}." for span in result.alarms or ()]
    return lines + [f"Note: {note}." for note in result.notes]


def days_table(result: ClockResult) -> TextTable:
    expanded = f"k = {COVERAGE_FACTOR}"
    columns = ["date", "MJD", "n", "offset, ns", expanded, "from UTC, ns", "frequency", expanded, "lab_clock"]
    rows = [
        [
            day.date,
            str(day.mjd),
            str(day.n),
            number(day.time_ns, "+.2f"),
            number(day.budget.expanded_ns, ".2f", "unknown"),
            number(day.utc_ns, "+.2f", "-"),
            *_frequency(day),
            str(day.lab_clock),
        ]
        for day in result.days
    ]
    return TextTable(columns, rows)


def stability_table(result: ClockResult) -> TextTable:
    rows = [
        [f"{point.tau_s:.10g}", number(point.tdev_ns, ".4f", "-"), number(point.adev, ".2e", "-")]
        for point in result.stability
    ]
    return TextTable(["tau, s", "TDEV, ns", "ADEV"], rows)


def _in_ns(value_ns: float, sigma_ns: float | None) -> tuple[str, str]:
    return f"{value_ns:+z.2f} ns", "unknown" if sigma_ns is None else f"{COVERAGE_FACTOR * sigma_ns:.2f} ns"


def _frequency(summary: Summary) -> tuple[str, str]:
    offset, sigma = summary.frequency_offset, summary.frequency_sigma
    if offset is None or not sigma:
        return number(offset, "+.2e", "unknown"), "unknown"
    # As many digits as reach the sigma's second.
    digits = max(_exponent(offset) - _exponent(COVERAGE_FACTOR * sigma) + 1, 0) if offset else 0
    return number(offset, f"+.{digits}e"), f"{COVERAGE_FACTOR * sigma:.1e}"


def _exponent(value: float) -> int:
    return int(f"{value:.1e}".partition("e")[2])
