"""The report's Plotly figures for one system."""

from typing import Any

import numpy as np

from triblue.estimators.sums import rms, row_rms
from triblue.studies.analyze.difference import MAP_AZIMUTH_BINS, MAP_ELEVATION_BINS, SkyDifference
from triblue.studies.analyze.series import SatelliteSeries
from triblue.studies.analyze.statistics import Binned, SystemStatistics
from triblue.studies.report.page import COLOURS, Figure
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.gnsstime import GPS_ORIGIN_UNIX_S

_MAX_POINTS = 2400  # of a trace: two for each pixel of a wide plot
_MIN_IN_BIN, _MIN_IN_CELL = 20, 3  # samples, for a point of a curve and for a cell of a map
_SIGNED_COLOURS = [[0, "#2166ac"], [0.5, "#eeeeee"], [1, "#b2182b"]]
_GAP_INTERVALS = 1.5  # a longer step breaks the line


def pass_figure(title: str, names: list[str], series: SatelliteSeries, errors_ns: Floats) -> Figure | None:
    """The paper's Figure 1 or 2: a panel for each signal, all on one scale, and the elevation below."""
    rows = np.flatnonzero(np.isfinite(errors_ns).any(axis=1)).tolist()
    if not rows:
        return None
    rms_ns, limit_ns = row_rms(errors_ns), 1.05 * float(np.nanmax(np.abs(errors_ns)))
    scale: dict[str, Any] = {"range": [-limit_ns, limit_ns], "matches": "y"}
    panels = [(f"<b>{names[r]}</b>  {rms_ns[r]:.2f} ns RMS", errors_ns[r], _colour(r), scale) for r in rows]
    if np.isfinite(series.elevation_deg).any():
        panels.append(("Elevation, °", series.elevation_deg, "#8a94a3", {"range": [0, 90], "dtick": 45}))
    layout: dict[str, Any] = {
        "title": {"text": title},
        "height": 110 + 105 * len(panels),
        "showlegend": False,
        "xaxis": {"type": "date", "title": {"text": "GPS time"}, "anchor": f"y{len(panels)}"},
        "annotations": [],
    }
    data = []
    for at, (label, values, colour, axis) in enumerate(panels):
        number, top = str(at + 1) if at else "", 1 - at / len(panels)
        domain = [max(top - 0.97 / len(panels), 0), top - 0.19 / len(panels)]
        layout[f"yaxis{number}"] = axis | {"domain": domain, "nticks": 4, "tickfont": {"size": 11}}
        layout["annotations"].append(
            {"text": label, "x": 0, "y": domain[1], "xref": "paper", "yref": "paper", "showarrow": False}
            | {"xanchor": "left", "yanchor": "bottom", "font": {"size": 12}}
        )
        x, y = _trace(series.time_s, values)
        line = {"color": colour, "width": 1}
        data.append({"x": x, "y": y, "yaxis": f"y{number}", "mode": "lines", "line": line, "name": ""})
    del layout["yaxis"]["matches"]
    return {"data": data, "layout": layout}


def binned_figure(title: str, quantity: str, names: list[str], binned: Binned) -> Figure | None:
    rms_ns = rms(binned.square_sum, binned.count, _MIN_IN_BIN).round(3)
    data = [
        {"x": binned.centres(), "y": rms_ns[row], "name": name, "line": {"color": _colour(row)}}
        | {"mode": "lines+markers", "marker": {"size": 5}}
        for row, name in enumerate(names)
        if np.isfinite(rms_ns[row]).any()
    ]
    filled = binned.centres()[np.isfinite(rms_ns).any(axis=0)]
    if not data:
        return None
    layout = {
        "title": {"text": title},
        "height": 360,
        "hovermode": "x unified",
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 0, "yref": "container", "yanchor": "bottom"},
        "xaxis": {"title": {"text": quantity}, "range": [float(filled[0]) - 2.5, float(filled[-1]) + 2.5]},
        "yaxis": {"title": {"text": "RMS, ns"}, "rangemode": "tozero"},
    }
    return {"data": data, "layout": layout}


def sky_figures(statistics: SystemStatistics) -> list[Figure]:
    """One map for each band, on one colour scale."""
    binned, bands = statistics.multipath_by_direction, np.array([name[0] for name in statistics.names])
    maps = {}
    for band in np.unique(bands):
        sums, counts = (sums[bands == band].sum(axis=0) for sums in (binned.square_sum, binned.count))
        if (counts >= _MIN_IN_CELL).any():
            names = " ".join(name for name in statistics.names if name[0] == band)
            maps[names] = rms(sums, counts, _MIN_IN_CELL)
    if not maps:
        return []
    highest_ns = float(np.nanpercentile(list(maps.values()), 97))
    azimuth_step, elevation_step = binned.steps
    return [
        _sky_figure(f"Multipath by direction: {names}", rms_ns, azimuth_step, elevation_step, 0, highest_ns)
        for names, rms_ns in maps.items()
    ]


def difference_figures(difference: SkyDifference) -> list[Figure]:
    """The change, and both recordings on one colour scale."""
    change_ns = difference.now_ns - difference.earlier_ns
    if np.isnan(change_ns).all():
        return []
    highest_ns = float(np.nanpercentile(difference, 97))
    # An unchanged site must look pale, so the scale does not shrink to its chance differences.
    limit_ns = max(float(np.nanpercentile(np.abs(change_ns), 97)), highest_ns / 2)
    steps_deg = MAP_AZIMUTH_BINS.step, MAP_ELEVATION_BINS.step
    return [
        _sky_figure("Now less earlier: red is worse", change_ns, *steps_deg, -limit_ns, limit_ns),
        _sky_figure("Earlier", difference.earlier_ns, *steps_deg, 0, highest_ns),
        _sky_figure("Now", difference.now_ns, *steps_deg, 0, highest_ns),
    ]


def _sky_figure(
    title: str, values_ns: Floats, azimuth_step: float, elevation_step: float, low_ns: float, high_ns: float
) -> Figure:
    """`values_ns` has a row per step of azimuth and a column per step of elevation."""
    around, up = np.nonzero(np.isfinite(values_ns))
    elevation_deg = (up + 0.5) * elevation_step
    colours = _SIGNED_COLOURS if low_ns < 0 else "Viridis"
    marker = {"color": values_ns[around, up].round(3), "cmin": low_ns, "cmax": high_ns, "colorscale": colours}
    cells = {
        "type": "barpolar",
        "theta": (around + 0.5) * azimuth_step,
        "width": azimuth_step,
        "base": 90 - elevation_deg - elevation_step / 2,
        "r": [elevation_step] * len(up),
        "customdata": elevation_deg,
        "marker": marker
        | {"line": {"width": 0}, "colorbar": {"title": {"text": "ns"}, "thickness": 10, "len": 0.7}},
        "hovertemplate": "azimuth %{theta}, elevation %{customdata}°: %{marker.color} ns<extra></extra>",
    }
    compass = {"tickvals": [0, 90, 180, 270], "ticktext": ["N", "E", "S", "W"]}
    rings = {"range": [0, 90], "tickvals": [30, 60], "ticktext": ["60°", "30°"], "showline": False}
    polar = {
        "barmode": "overlay",
        "angularaxis": compass | {"rotation": 90, "direction": "clockwise"},
        "radialaxis": rings | {"angle": 90, "tickangle": 90, "ticks": "", "tickfont": {"size": 11}},
    }
    margin = {"l": 30, "r": 30, "t": 60, "b": 25}
    layout = {"title": {"text": title}, "height": 350, "polar": polar, "margin": margin}
    return {"data": [cells], "layout": layout}


def _colour(row: int) -> str:
    return COLOURS[row % len(COLOURS)]


def _trace(time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Milliseconds for a date axis, and values with NaN in each gap."""
    (known,) = np.nonzero(np.isfinite(values))
    time_s, values = time_s[known], values[known]
    steps_s = np.abs(np.diff(time_s, prepend=time_s[0]))
    stretch = (steps_s > _GAP_INTERVALS * np.median(steps_s)).cumsum()
    kept = _extremes(values)
    (breaks,) = np.nonzero(np.diff(stretch[kept], prepend=stretch[kept[0]]))
    time_ms = np.rint((time_s[kept] + GPS_ORIGIN_UNIX_S) * 1000)
    return np.insert(time_ms, breaks, time_ms[breaks]), np.insert(values[kept].round(3), breaks, np.nan)


def _extremes(values: Floats) -> Ints:
    """Places of the lowest and highest value of each short run, so that thinning hides no spike."""
    if len(values) <= _MAX_POINTS:
        return np.arange(len(values))
    run = -(-2 * len(values) // _MAX_POINTS)
    runs = np.pad(values, (0, -len(values) % run), mode="edge").reshape(-1, run)
    starts = np.arange(len(runs)) * run
    return np.union1d(starts + runs.argmin(axis=1), starts + runs.argmax(axis=1))
