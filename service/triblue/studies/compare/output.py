"""A comparison as text, JSON and CSV."""

from collections.abc import Iterator

import msgspec
import numpy as np

from triblue.cggtts.model import UNIX_ORIGIN_MJD
from triblue.studies.compare.compare import Comparison
from triblue.studies.compare.results import COMBINATIONS, Result
from triblue.studies.pairs.placing import UsedBaseline
from triblue.studies.precise.link import PRECISE
from triblue.studies.report.table import TextTable, number, printable
from triblue.studies.report.words import counted
from triblue.timing.combination.blue import BLUE
from triblue.timing.difference.phase import PHASE
from triblue_drivers.gnsstime import DAY_S, iso_utc
from triblue_drivers.signals import SYSTEM_NAMES

_OF_PHASE = PHASE, PRECISE  # these resolve picoseconds
_JSON_FIELDS = (
    "a",
    "b",
    "system",
    "method",
    "window_s",
    "tracks",
    "first",
    "last",
    "baseline",
    "setup",
    "results",
    "best",
    "budget",
    "notes",
)


def headline(comparison: Comparison) -> str:
    time_s, window_s = comparison.differences.time_s, comparison.window_s
    method = "all in view" if comparison.request.all_in_view else "common view"
    values = (
        f"{counted(len(time_s), 'window')} of {window_s:g} s" if window_s else counted(len(time_s), "track")
    )
    if comparison.request.precise:
        method, values = "with precise products", f"{len(time_s)} epochs, {window_s:g} s apart"
    span = " to ".join(iso_utc(unix_s)[:19].replace("T", " ") for unix_s in (time_s[0], time_s[-1]))
    return f"A minus B by {SYSTEM_NAMES[comparison.system]} {method}: {values}, {span} UTC"


def baseline_line(baseline: UsedBaseline) -> str:
    if baseline.source == "zero":
        return "Baseline: zero, both receivers on one antenna"
    length = f"{baseline.length_m:.3f} m" if baseline.short else f"{baseline.length_m / 1000:.3f} km"
    origin = "from the positions"
    if baseline.source == "phase":
        origin = f"measured to {baseline.sigma_m:.3f} m"
    elif baseline.sigma_m is not None:
        origin += f", {baseline.error_m:.3f} m from where the phase puts it to {baseline.sigma_m:.3f} m"
    return f"Baseline: {length}, {origin}; {'short' if baseline.short else 'long'}"


def summary(comparison: Comparison) -> list[str]:
    baseline = None if comparison.request.all_in_view else comparison.baseline
    setup = [f"Set-up of {name.upper()}: {printable(words)}" for name, words in comparison.setup.items()]
    return [headline(comparison), *([baseline_line(baseline)] if baseline else []), *setup]


def frequency_line(comparison: Comparison) -> str | None:
    result = next((result for result in comparison.results if result.frequency_offset is not None), None)
    if result is None:
        return None
    sigma = "unknown" if result.frequency_sigma is None else f"{result.frequency_sigma:.1e}"
    return f"Frequency offset of A against B, from the phase: {result.frequency_offset:+.3e} (sigma {sigma})"


def budget_title(comparison: Comparison) -> str:
    return f"Uncertainty of the mean of {comparison.best}"


def result_table(comparison: Comparison) -> TextTable:
    columns = ["", "n", "mean, ns", "sd, ns", "scatter, ns", "expected, ns"]
    rows = [
        [
            result.name,
            str(result.n),
            *map(_fixed, (result.mean_ns, result.sd_ns, result.scatter_ns, result.expected_ns)),
        ]
        for result in comparison.results
    ]
    if comparison.method != "common_view":
        columns, rows = columns[:4], [row[:4] for row in rows]
    flags = [str(result.lab_clock) for result in comparison.results]
    return TextTable([*columns, "lab_clock"], [[*row, flag] for row, flag in zip(rows, flags, strict=True)])


def legend(comparison: Comparison) -> str:
    if comparison.request.precise:
        return "n counts epochs. precise is the carrier phase at the codes' level."
    if comparison.request.all_in_view:
        return (
            "n counts tracks. Single signals and the average have the broadcast ionosphere taken out. "
            "iono_free is the L3 line, where there is one."
        )
    differences = comparison.differences
    alone = len(differences.track) == len(differences.time_s)
    names = {result.name for result in comparison.results}
    sentences = [
        "n counts satellite tracks.",
        "With one satellite, scatter includes the clocks." if alone else "scatter is sd without the clocks.",
        "expected is what theory gives for independent signals.",
        "blue is all codes, weighted by their noise." if BLUE in names else "",
        "phase is the carrier phase at the codes' level, and its n counts tracks." if PHASE in names else "",
    ]
    return " ".join(filter(None, sentences))


def stability_tables(comparison: Comparison) -> list[TextTable]:
    """One of the codes' combinations, or else of the signals. The phase has its own averaging times."""
    of_codes = [result for result in comparison.results if result.stability and result.name not in _OF_PHASE]
    shown = [of_code for of_code in of_codes if of_code.name in COMBINATIONS] or of_codes
    of_phase = [result for result in comparison.results if result.stability and result.name in _OF_PHASE]
    return [_stability_table(group, form) for group, form in ((shown, ".3f"), (of_phase, ".4f")) if group]


def _stability_table(shown: list[Result], tdev_form: str) -> TextTable:
    by_tau = [{point.tau_s: point for point in result.stability} for result in shown]
    rows = []
    for tau_s in sorted({tau_s for points in by_tau for tau_s in points}):
        row = [f"{tau_s:.10g}"]
        for point in (points.get(tau_s) for points in by_tau):
            adev = None if point is None else point.adev
            row += [
                number(None if point is None else point.tdev_ns, tdev_form, "-"),
                number(adev, ".2e", "-"),
            ]
        rows.append(row)
    columns = [title for result in shown for title in (f"TDEV {result.name}, ns", f"ADEV {result.name}")]
    return TextTable(["tau, s", *columns], rows)


def text(comparison: Comparison) -> str:
    head = f"A: {comparison.a}", f"B: {comparison.b}", *summary(comparison)
    blocks = [
        "\n".join(head),
        result_table(comparison).text(),
        legend(comparison),
        frequency_line(comparison),
        f"{budget_title(comparison)}\n{comparison.budget.text()}",
        *(table.text() for table in stability_tables(comparison)),
        "\n".join(comparison.notes),
    ]
    return "\n\n".join(filter(None, blocks))


def json_text(comparison: Comparison) -> str:
    return msgspec.json.encode({name: getattr(comparison, name) for name in _JSON_FIELDS}).decode()


def csv_lines(comparison: Comparison) -> Iterator[str]:
    """Each track's satellites, and then their mean as the satellite `all`. Only that has a phase."""
    differences, names = comparison.differences, [result.name for result in comparison.results]
    yield ",".join(["time", "mjd", "sat", "elevation_deg", *(f"{name}_ns" for name in names)]) + "\n"
    edges = differences.track.searchsorted(np.arange(len(differences.time_s) + 1))
    for track, time_s in enumerate(differences.time_s.tolist()):
        stamp = f"{iso_utc(time_s)},{UNIX_ORIGIN_MJD + time_s / DAY_S:.6f}"
        for row in range(edges[track], edges[track + 1]):
            columns = (differences.columns.get(name) for name in names)
            values = ",".join(_cell(column.time_ns[row]) if column else "" for column in columns)
            yield f"{stamp},{differences.sats[row]},{_cell(differences.elevation_deg[row], 1)},{values}\n"
        means = (_cell(differences.means_ns[name][track], 4 if name in _OF_PHASE else 3) for name in names)
        yield f"{stamp},all,,{','.join(means)}\n"


def _fixed(value_ns: float | None) -> str:
    return number(value_ns, ".3f", "-")


def _cell(value: float, decimals: int = 3) -> str:
    return number(value, f".{decimals}f", "")
