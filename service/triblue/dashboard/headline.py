"""The value that the page leads with: the best that a clock or a link has, live or from the history."""

from collections.abc import Mapping, Sequence
from typing import Any

from msgspec import Struct

from triblue.dashboard.history.records import COLUMNS, IONO_FREE_ESTIMATES, frame_rows

_BEST_FIRST = ("phase", "blue", "iono_free", "average")


class Headline(Struct, kw_only=True):
    time_s: float
    system: str
    estimate: str  # a key of the plots: phase, blue, iono_free, average, BLUE, or a signal's code
    value_ns: float
    sigma_ns: float | None
    lab_clock: bool | None  # None in a history that did not keep it
    caveats: str | None = None  # the history keeps none
    settling: bool = False
    continuous_s: float | None = None
    utc_ns: float | None = None  # a receiver's clock less the broadcast UTC, by the codes
    utc_sigma_ns: float | None = None
    frequency_offset: float | None = None
    frequency_sigma: float | None = None
    frequency_window_s: float | None = None
    by_codes: "Headline | None" = None  # free of the ionosphere, where the value above is another


_Row = dict[str, float | None]  # by column


def of_message(topic: str, message: Any, time_s: float) -> Headline | None:
    if headline := of_rows(topic, frame_rows(message) or {}, time_s):
        headline.caveats = message.caveats
        if headline.by_codes:
            headline.by_codes.caveats = message.caveats
    return headline


def of_rows(topic: str, rows: Mapping[str, Sequence[float | None]], time_s: float) -> Headline | None:
    """`topic` is as `clock/G`, `cggtts/G`, `epoch/G` or `track/G`. None if there is no value."""
    head, _, system = topic.partition("/")
    estimates = {key: dict(zip(COLUMNS[head], values, strict=False)) for key, values in rows.items()}
    if head == "clock":
        estimates = _of_clock(estimates.get(system, {}))
    elif head == "cggtts":
        estimates = _of_track(estimates)
    known = {key: row for key, row in estimates.items() if row.get("difference_ns") is not None}
    if not known:
        return None
    order = [*_BEST_FIRST, *known]
    # Among the codes, one that is known to be the labs' clocks beats a quieter one that is not.
    best = min(known, key=lambda key: (key != "phase", not known[key].get("lab_clock"), order.index(key)))
    headline = _headline(time_s, system, best, known[best])
    codes = next((key for key in IONO_FREE_ESTIMATES if key in known), best)
    if codes != best:
        headline.by_codes = _headline(time_s, system, codes, known[codes])
    return headline


def _headline(time_s: float, system: str, estimate: str, row: _Row) -> Headline:
    return Headline(
        time_s=time_s,
        system=system,
        estimate=estimate,
        value_ns=row["difference_ns"] or 0.0,
        sigma_ns=row.get("sigma_ns"),
        lab_clock=None if row.get("lab_clock") is None else bool(row["lab_clock"]),
        settling=estimate == "phase" and bool(row.get("phase_settling")),
        continuous_s=row.get("phase_continuous_s"),
        utc_ns=row.get("time_utc_ns"),
        utc_sigma_ns=row.get("time_sigma_ns"),
        frequency_offset=row.get("frequency_offset"),
        frequency_sigma=row.get("frequency_sigma"),
        frequency_window_s=row.get("frequency_window_s"),
    )


def _of_clock(row: _Row) -> dict[str, _Row]:
    """A receiver's two estimates, as rows of a link."""
    return {
        "phase": row
        | {"difference_ns": row.get("time_phase_ns"), "sigma_ns": row.get("time_phase_sigma_ns")},
        "blue": row | {"difference_ns": row.get("time_ns"), "sigma_ns": row.get("time_sigma_ns")},
    }


def _of_track(rows: dict[str, _Row]) -> dict[str, _Row]:
    """REFSYS as rows of a link: the BLUE first, then the signal that most satellites have."""
    best_first = sorted(rows, key=lambda key: (not key.endswith("BLUE"), -(rows[key]["satellites"] or 0)))
    return {
        key.partition(" ")[2]: rows[key] | {"difference_ns": rows[key]["refsys_ns"]} for key in best_first
    }
