"""A comparison as text, JSON and CSV."""

from collections.abc import Iterator

import msgspec
import numpy as np

from triblue.cggtts.model import UNIX_ORIGIN_MJD
from triblue.common_view.combination import AVERAGE, IONO_FREE
from triblue.common_view.files.compare import Comparison
from triblue.report.table import Table, number
from triblue_drivers.gnsstime import DAY_S, iso_utc
from triblue_drivers.signals import SYSTEM_NAMES


def headline(comparison: Comparison) -> str:
    time_s, window_s = comparison.differences.time_s, comparison.window_s
    method = "all in view" if comparison.request.all_in_view else "common view"
    plural = "s" * (len(time_s) != 1)
    unit = f"window{plural} of {window_s:g} s" if window_s else f"track{plural}"
    span = " to ".join(iso_utc(each)[:19].replace("T", " ") for each in (time_s[0], time_s[-1]))
    return f"A minus B by {SYSTEM_NAMES[comparison.system]} {method}: {len(time_s)} {unit}, {span} UTC"


def result_table(comparison: Comparison) -> Table:
    columns = ["", "n", "mean, ns", "sd, ns", "scatter, ns", "expected, ns"]
    rows = [
        [each.name, str(each.n), *map(_fixed, (each.mean_ns, each.sd_ns, each.scatter_ns, each.expected_ns))]
        for each in comparison.results
    ]
    if comparison.request.all_in_view:
        return Table(columns[:4], [row[:4] for row in rows])
    return Table(columns, rows)


def legend(comparison: Comparison) -> str:
    if comparison.request.all_in_view:
        return (
            "n counts tracks. Single signals and the average have the broadcast ionosphere taken out. "
            "iono_free is the L3 line, where there is one."
        )
    differences = comparison.differences
    alone = len(differences.track) == len(differences.time_s)
    return (
        "n counts satellite tracks. "
        + (
            "With one satellite, scatter includes the clocks. "
            if alone
            else "scatter is sd without the clocks. "
        )
        + "expected is what theory gives for independent signals."
    )


def stability_table(comparison: Comparison) -> Table | None:
    """Of the combinations, or else of the signals."""
    usable = [each for each in comparison.results if each.stability]
    shown = [each for each in usable if each.name in (AVERAGE, IONO_FREE)] or usable
    by_tau = [{point.tau_s: point for point in each.stability} for each in shown]
    rows = []
    for tau_s in sorted({tau_s for points in by_tau for tau_s in points}):
        row = [f"{tau_s:.10g}"]
        for point in (points.get(tau_s) for points in by_tau):
            adev = None if point is None else point.adev
            row += [_fixed(None if point is None else point.tdev_ns), number(adev, ".2e", "-")]
        rows.append(row)
    columns = [title for each in shown for title in (f"TDEV {each.name}, ns", f"ADEV {each.name}")]
    return Table(["tau, s", *columns], rows) if rows else None


def text(comparison: Comparison) -> str:
    a, b = comparison.request.paths
    blocks = [
        f"A: {a}\nB: {b}\n{headline(comparison)}",
        result_table(comparison).text(),
        legend(comparison),
    ]
    if stability := stability_table(comparison):
        blocks.append(stability.text())
    return "\n\n".join([*blocks, *(["\n".join(comparison.notes)] if comparison.notes else [])])


def json_text(comparison: Comparison) -> str:
    time_s = comparison.differences.time_s
    a, b = (str(path).encode(errors="replace").decode() for path in comparison.request.paths)
    document = {
        "a": a,
        "b": b,
        "system": comparison.system,
        "method": "all_in_view" if comparison.request.all_in_view else "common_view",
        "window_s": comparison.window_s,
        "tracks": len(time_s),
        "first": iso_utc(time_s[0]),
        "last": iso_utc(time_s[-1]),
        "results": comparison.results,
        "notes": comparison.notes,
    }
    return msgspec.json.encode(document).decode()


def csv_lines(comparison: Comparison) -> Iterator[str]:
    """Each track's satellites, and then their mean as the satellite `all`."""
    differences, names = comparison.differences, [each.name for each in comparison.results]
    yield ",".join(["time", "mjd", "sat", "elevation_deg", *(f"{name}_ns" for name in names)]) + "\n"
    edges = differences.track.searchsorted(np.arange(len(differences.time_s) + 1))
    for track, time_s in enumerate(differences.time_s.tolist()):
        stamp = f"{iso_utc(time_s)},{UNIX_ORIGIN_MJD + time_s / DAY_S:.6f}"
        for row in range(edges[track], edges[track + 1]):
            values = ",".join(_cell(differences.columns[name].time_ns[row]) for name in names)
            yield f"{stamp},{differences.sats[row]},{_cell(differences.elevation_deg[row], 1)},{values}\n"
        yield f"{stamp},all,,{','.join(_cell(differences.means_ns[name][track]) for name in names)}\n"


def _fixed(value_ns: float | None) -> str:
    return number(value_ns, ".3f", "-")


def _cell(value: float, decimals: int = 3) -> str:
    return number(value, f".{decimals}f", "")
