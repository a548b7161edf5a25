"""Whether tracks were made with the right position, from how their REFSYS depends on the direction.

An antenna that is not where the header says shortens or lengthens each range by the error's part along the
line of sight. Least squares finds that vector, with a clock for each track. The tracks of a single band also
hold what the ionosphere's model left, which resembles a wrong height and is estimated beside it.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from triblue.cggtts.model import Line
from triblue.estimators.robust import SIGMA_PER_MEDIAN_DEVIATION, median
from triblue.geometry.position.estimate import Estimate
from triblue.geometry.position.moves import MOVE_LIMITS
from triblue.geometry.site import Position, Site, position_text, towards
from triblue.timing.codes import is_iono_free
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.signals import NS_PER_M

_MIN_SATELLITES = 6
_MIN_SIGMA_M = 0.5  # of a line: the broadcast orbit and clock
_OUTLIER_SIGMAS, _ROUNDS = 5.0, 3
_LINES_PER_PASS = 8  # a satellite's errors last for about two hours of tracks
_PRIOR_POSITION_M = 1e5
_MODEL_SHARE, _MIN_IONOSPHERE_M = 0.4, 1.0  # what the model leaves at the zenith: of itself, and at least
_ONE_BAND_LIMIT_M = 5.0  # the ionosphere's gradients can pass for this much
_SHELL_RATIO = 0.948  # the Earth's radius over that of the ionosphere


class PositionError(NamedTuple):
    east_north_up_m: Position  # from the header's position to the antenna
    sigma_m: float
    antenna_m: Position | None

    @property
    def caveat(self) -> str:
        return (
            f"the tracks put the antenna {math.hypot(*self.east_north_up_m):.1f} m from the header's position"
        )

    @property
    def message(self) -> str:
        way = "{:+z.1f} m east, {:+z.1f} m north and {:+z.1f} m up".format(*self.east_north_up_m)
        place = f", to {position_text(self.antenna_m, 1)}" if self.antenna_m else ""
        return (
            f"{self.caveat}, since REFSYS follows the satellites' directions. Each metre can cost 3 ns: "
            f"correct it by {way}{place}, give or take {self.sigma_m:.1f} m"
        )


def position_error(lines: Iterable[Line], header_m: Position | None) -> PositionError | None:
    """None if the position fits, or the lines are too few to tell."""
    chosen = _best_signal(lines)
    if len({line.sat for line in chosen}) < _MIN_SATELLITES:
        return None
    one_band = not _is_measured(chosen[0])
    time_m = np.array([_time_ns(line) for line in chosen]) / NS_PER_M
    elevation_deg, azimuth_deg = np.array([(line.elevation_deg, line.azimuth_deg) for line in chosen]).T
    slant = 1 / np.sqrt(1 - np.square(_SHELL_RATIO * np.cos(np.radians(elevation_deg))))
    model_m = np.mean([line.mdio_ns or 0.0 for line in chosen] / slant) / NS_PER_M
    ionosphere_m = slant * max(_MODEL_SHARE * model_m, _MIN_IONOSPHERE_M) * one_band
    design = np.column_stack([-towards(elevation_deg, azimuth_deg), ionosphere_m])
    track = np.unique([line.start_unix_s for line in chosen], return_inverse=True)[1]
    error = _solve(design, time_m, track)
    if error is None or not error.excludes(
        (0.0, 0.0, 0.0), _ONE_BAND_LIMIT_M if one_band else MOVE_LIMITS.entered_m, sigmas=3.0
    ):
        return None
    antenna_m = Site(header_m).moved(np.array(error.point_m)) if header_m and any(header_m) else None
    return PositionError(error.point_m, error.sigma_m, antenna_m)


def _is_measured(line: Line) -> bool:
    """Whether the line can be freed of the ionosphere."""
    return is_iono_free(line.signal) or (line.msio_ns is not None and line.mdio_ns is not None)


def _time_ns(line: Line) -> float:
    time_ns = line.refsys_ns or 0.0
    if is_iono_free(line.signal) or line.msio_ns is None or line.mdio_ns is None:
        return time_ns
    return time_ns + line.mdio_ns - line.msio_ns


def _best_signal(lines: Iterable[Line]) -> list[Line]:
    """The lines of one system and signal: free of the ionosphere if many are, and else the most numerous."""
    by_signal = defaultdict(list)
    for line in lines:
        if None not in (line.refsys_ns, line.elevation_deg, line.azimuth_deg):
            by_signal[line.sat[0], line.signal, _is_measured(line)].append(line)
    merits = Counter(
        {
            (system, signal, measured): len(own) * (1 + measured + is_iono_free(signal) + ("1" in signal) / 2)
            for (system, signal, measured), own in by_signal.items()
        }
    )
    return by_signal[merits.most_common(1)[0][0]] if merits else []


def _solve(design: Floats, time_m: Floats, track: Ints) -> Estimate | None:
    """East, north and up. A line that is far from its track's median is left out of the next round."""
    prior = np.diag([_PRIOR_POSITION_M**-2] * 3 + [1.0])  # the last column is a sigma
    solution_m = np.zeros(len(prior))
    tracks = [np.flatnonzero(track == one_track) for one_track in np.unique(track)]
    for _ in range(_ROUNDS):
        miss_m = time_m - design @ solution_m
        for rows in tracks:
            miss_m[rows] -= median(miss_m[rows])
        spread_m = SIGMA_PER_MEDIAN_DEVIATION * median(np.abs(miss_m[miss_m != 0]))
        sound = np.abs(miss_m) < _OUTLIER_SIGMAS * np.fmax(spread_m, _MIN_SIGMA_M)
        kept = [own for rows in tracks if len(own := rows[sound[rows]]) > 1]
        spare = sum(map(len, kept)) - len(kept) - len(prior)
        if spare < _MIN_SATELLITES:
            return None
        # Each track's mean takes its clock out.
        centred = np.vstack([design[rows] - design[rows].mean(axis=0) for rows in kept])
        centred_m = np.concatenate([time_m[rows] - time_m[rows].mean() for rows in kept])
        rest_m = centred_m - centred @ np.linalg.lstsq(centred, centred_m)[0]
        variance_m2 = max(rest_m @ rest_m / spare, _MIN_SIGMA_M**2) * min(len(kept), _LINES_PER_PASS)
        covariance_m2 = np.linalg.inv(centred.T @ centred / variance_m2 + prior)
        solution_m = covariance_m2 @ centred.T @ centred_m / variance_m2
    return Estimate.of(solution_m[:3], covariance_m2[:3, :3], 0.0)
