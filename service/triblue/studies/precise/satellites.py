"""Where each satellite's antenna was when it sent, how it was turned, and what its clock read.

The model is that of J. Kouba, "A Guide to Using International GNSS Service (IGS) Products".
Vectors are Earth-fixed, with x, y and z along the last axis.
"""

from typing import NamedTuple

import numpy as np

from triblue.estimators.robust import medians
from triblue.studies.precise.products import SATELLITES
from triblue.studies.precise.signals import PRODUCT_PAIRS, SignalPairs
from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import TAG_LEAD_S, WEEK_S, usual_interval_s
from triblue_drivers.precise.antex import SatelliteAntenna
from triblue_drivers.precise.table import SatelliteTable
from triblue_drivers.signals import LIGHT_M_S

_POINTS = 10  # of the polynomial through an orbit
_MAX_ORBIT_STEP_S = 900.0  # epochs further apart have a gap between them


class Emission(NamedTuple):
    """Arrays are [epoch, satellite], and NaN where there is no code or the products lack something."""

    antenna_m: Floats
    x_axis: Floats  # of the spacecraft
    y_axis: Floats
    clock_m: Floats  # with the relativistic term, which the products leave out


def emission(
    orbits: SatelliteTable,
    clocks: SatelliteTable,
    offsets_m: Floats,
    sun_m: Floats,
    week: int,
    tow_s: Floats,
    code_m: Floats,
) -> Emission:
    """The time of emission is the tag less the pseudorange, so the receiver clock's offset cancels."""
    clock_m, drift_m_s = _clocks_at(clocks.time_s - week * WEEK_S, clocks.values, tow_s)
    before_s = (code_m + clock_m) / LIGHT_M_S
    at_tag_m, velocity_m_s, acceleration_m_s2 = _orbits_at(
        orbits.time_s - week * WEEK_S, orbits.values, tow_s
    )
    centre_m = at_tag_m - before_s[..., None] * (velocity_m_s - before_s[..., None] * acceleration_m_s2 / 2)
    relativity_m = -2 * np.vecdot(centre_m, velocity_m_s) / LIGHT_M_S
    # Nominal attitude: z points at the Earth, and the panels' axis y is square to the Sun.
    z_axis = -unit(centre_m)
    y_axis = unit(np.cross(z_axis, sun_m[:, None] - centre_m))
    x_axis = np.cross(y_axis, z_axis)
    antenna_m = centre_m + offsets_m[:, :1] * x_axis + offsets_m[:, 1:2] * y_axis + offsets_m[:, 2:] * z_axis
    return Emission(antenna_m, x_axis, y_axis, clock_m - drift_m_s * before_s + relativity_m)


def antenna_offsets_m(antennas: dict[str, SatelliteAntenna], chosen: dict[str, SignalPairs]) -> Floats:
    """[satellite, axis] of the ionosphere-free phase centre. Old files have only the products' bands."""
    offsets_m = np.full((len(SATELLITES), 3), np.nan)
    for place, satellite in enumerate(SATELLITES):
        if (antenna := antennas.get(satellite)) and (used := chosen.get(satellite[0])):
            for signals in used._replace(codes=PRODUCT_PAIRS[used.system]), used:
                bands = [int(name[0]) for name in signals.codes]
                if all(band in antenna.offset_m for band in bands):
                    offsets_m[place] = signals.gains @ np.array([antenna.offset_m[band] for band in bands])
    return offsets_m


def unit(vectors: Floats) -> Floats:
    directions: Floats = vectors / np.sqrt(np.vecdot(vectors, vectors))[..., None]
    return directions


def interval_of_s(table: SatelliteTable) -> float:
    return usual_interval_s(np.diff(table.time_s).tolist() or [_MAX_ORBIT_STEP_S])


def _clocks_at(known_s: Floats, known_m: Floats, time_s: Floats) -> tuple[Floats, Floats]:
    """Along a line between the two neighbouring epochs, and each satellite's usual drift."""
    if len(known_s) < 2:
        return np.full((len(time_s), len(SATELLITES)), np.nan), np.zeros(len(SATELLITES))
    steps_s = np.diff(known_s)
    rates_m_s = np.diff(known_m, axis=0) / steps_s[:, None]
    drift_m_s = medians(rates_m_s.T)
    rates_m_s[steps_s > 1.5 * usual_interval_s(steps_s.tolist())] = np.nan
    last = np.maximum(known_s.searchsorted(time_s + TAG_LEAD_S) - 1, 0)
    since_s = (time_s - known_s[last])[:, None]
    between_m_s = np.where(since_s > 0, np.vstack([rates_m_s, np.nan * drift_m_s])[last], np.nan)
    return known_m[last] + since_s * np.where(
        np.abs(since_s) <= TAG_LEAD_S, drift_m_s, between_m_s
    ), drift_m_s


def _orbits_at(known_s: Floats, known_m: Floats, time_s: Floats) -> Floats:
    """Position, velocity and acceleration. They are NaN beyond the products' epochs, and in their gaps."""
    motion = np.full((3, len(time_s), *known_m.shape[1:]), np.nan)
    gaps = np.flatnonzero(np.diff(known_s) > _MAX_ORBIT_STEP_S) + 1
    for nodes_s, nodes_m in zip(np.split(known_s, gaps), np.split(known_m, gaps), strict=True):
        if len(nodes_s) < _POINTS:
            continue
        inside = np.flatnonzero((time_s >= nodes_s[0] - TAG_LEAD_S) & (time_s <= nodes_s[-1] + TAG_LEAD_S))
        first = np.clip(nodes_s.searchsorted(time_s[inside]) - _POINTS // 2, 0, len(nodes_s) - _POINTS)
        for start in np.unique(first).tolist():
            rows, window = inside[first == start], slice(start, start + _POINTS)
            motion[:, rows] = _polynomial_at(nodes_s[window], nodes_m[window], time_s[rows])
    return motion


def _polynomial_at(nodes_s: Floats, nodes_m: Floats, time_s: Floats) -> Floats:
    """The one through these points, and its first two derivatives."""
    middle_s, half_s = nodes_s.mean(), (nodes_s[-1] - nodes_s[0]) / 2
    # Column k holds the polynomial that is 1 at node k and 0 at the others.
    basis = np.linalg.inv(np.vander((nodes_s - middle_s) / half_s, increasing=True))
    powers = np.vander((time_s - middle_s) / half_s, _POINTS, increasing=True)
    weights = [
        powers[:, : _POINTS - order] @ np.polynomial.polynomial.polyder(basis, order, 1 / half_s)
        for order in range(3)
    ]
    return np.tensordot(weights, nodes_m, axes=1)
