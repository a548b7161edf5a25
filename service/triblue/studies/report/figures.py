"""The parts of the Plotly figures that the reports of a comparison and of a calibration share."""

import math
from html import escape
from typing import Any

import numpy as np

from triblue.estimators.robust import median
from triblue.timing.stability import StabilityPoint
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.gnsstime import iso_utc

Part = dict[str, Any]

_MAX_POINTS = 5000  # of a line; more would make the page slow
_MAX_MARKERS = 200
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot", "2px,6px")
_GAP_STEPS = 2.5  # more than the daily shift of the CGGTTS schedule


def dash(place: int) -> str:
    """The line style of a signal, by its place among them. It tells them apart on paper too."""
    return _DASHES[place % len(_DASHES)]


def curve(name: str, colour: str, x: list[Any], y: Floats, width: float = 1.0, dash: str = "solid") -> Part:
    return {
        "name": escape(name),
        "x": x,
        "y": y,
        "mode": "lines+markers" if len(x) <= _MAX_MARKERS else "lines",
        "marker": {"size": 5},
        "line": {"color": colour, "width": width, "dash": dash},
    }


def stride(time_s: Floats) -> int:
    """One point in so many is drawn."""
    return math.ceil(len(time_s) / _MAX_POINTS)


def in_time(time_s: Floats, values: Floats, run: Ints | None = None) -> tuple[list[str], Floats]:
    """Thinned, and with a break at each gap and each new run, which a line must not bridge."""
    drawn = slice(None, None, stride(time_s))
    steps_s = np.diff(time_s[drawn])
    broken = steps_s > _GAP_STEPS * median(steps_s)
    if run is not None:
        broken |= np.diff(run[drawn]) != 0
    gaps = np.flatnonzero(broken) + 1
    times = [iso_utc(unix_s)[:-1] for unix_s in np.insert(time_s[drawn], gaps, time_s[drawn][gaps]).tolist()]
    return times, np.insert(values[drawn], gaps, np.nan)


def by_tau(points: list[StabilityPoint], *, adev: bool = False) -> tuple[list[float], Floats]:
    values = [point.adev if adev else point.tdev_ns for point in points]
    return [point.tau_s for point in points], np.array(values, dtype=float)


def time_layout(title: str) -> Part:
    return {"height": 500, "xaxis": axis("UTC"), "yaxis": axis(title)}


def stability_layout(*, adev: bool = False) -> Part:
    style = {"type": "log", "dtick": "D2"}
    return {
        "xaxis": axis("Averaging time, s", **style, tickformat="~f"),
        "yaxis": axis("ADEV" if adev else "TDEV, ns", **style, tickformat=".0e" if adev else "~f"),
    }


def axis(title: str, **style: str) -> Part:
    return {"title": {"text": title}, **style}
