"""From a track's points to its CGGTTS lines: correct each point, then fit straight lines.

    REFSV = code - range - troposphere - modelled ionosphere - group delay - station delay
    REFSYS = REFSV + satellite clock

One ephemeris serves a satellite's whole track. Values hold at mid-track, for the clock as it stood then.
Arrays have the axes point, signal, satellite.
"""

from typing import NamedTuple

import numpy as np

from triblue.cggtts.codes import IONO_FREE
from triblue.cggtts.model import Line
from triblue.cggtts.schedule import TRACK_S, Slot
from triblue.cggtts.tracks.samples import FEWEST_POINTS, GROSS_ERROR_M, Points
from triblue.estimators.blue.reference_pairs import Pair
from triblue.geometry.path import trace
from triblue.geometry.site import Site
from triblue.geometry.sky import Sky
from triblue.settings import ReceiverSettings
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.ephemeris import Ephemeris, KeplerEphemeris
from triblue_drivers.gnsstime import DAY_S
from triblue_drivers.signals import (
    L1_HZ,
    LIGHT_M_S,
    NS_PER_M,
    SATELLITE_NAMES,
    band_frequency_hz,
    make_key,
    satellite_of,
    signal_id,
)

_MIDDLE_S = TRACK_S / 2
_MILLISECOND_M = LIGHT_M_S / 1000


class Signals(NamedTuple):
    """What one system's lines are made from."""

    system: str
    by_code: dict[str, str]  # the RINEX signal behind each CGGTTS code
    pair: tuple[str, str] | None  # the codes that measure the ionosphere

    @property
    def defining(self) -> Pair | None:
        """The RINEX signals that define the time."""
        names = [self.by_code[code] for code in self.pair or list(self.by_code)[:1]]
        return Pair(names[0], names[-1]) if names else None

    @property
    def iono_free_code(self) -> str | None:
        code, seconds = IONO_FREE.get(self.system, (None, ()))
        return code if self.pair and self.pair[1] in seconds else None


def fit_lines(
    points: Points, slot: Slot, signals: Signals, sky: Sky, site: Site, settings: ReceiverSettings
) -> list[Line]:
    satellites = _satellites(points, signals.system)
    chosen = sky.choose(satellites.tolist(), slot.start.total_s())
    if chosen.orbits is None:
        return []
    week, start_s = slot.start
    _, *angles_rad = site.sight(chosen.orbits.state(week, np.array([start_s + _MIDDLE_S]))[0])
    elevation_deg, azimuth_deg = np.degrees(angles_rad).tolist()
    # A satellite that was flagged during the track is left out too.
    at_end = sky.choose(satellites.tolist(), slot.start.total_s() + TRACK_S)
    unusable = chosen.nan_if_no_range + at_end.nan_if_no_range
    unusable[np.round(elevation_deg, 1) < settings.mask_deg] = np.nan  # as ELV is written

    names = list(signals.by_code.values())
    code_m = _codes_m(points, satellites, names)
    tow_s = start_s + points.tag_s[:, None, None]
    path = trace(chosen.orbits, site, sky.klobuchar, week, tow_s, _median(code_m, axis=1)[:, None])
    bands = [int(name[0]) for name in names]
    delay_m = np.array([[settings.delays.total_ns(signals.system + name) / NS_PER_M] for name in names])
    clock_m = code_m - path.range_m - path.troposphere_m + path.satellite_clock_m
    clock_m += unusable - delay_m - np.nan_to_num(chosen.group_delay_m[:, bands].T)
    clock_m, middle_s = _screened(np.where(path.elevation_rad > 0, clock_m, np.nan), points)

    codes = list(signals.by_code)
    scale = np.array([[(L1_HZ / band_frequency_hz(signals.system, band)) ** 2] for band in bands])
    modelled_m, measured_m = scale * np.nan_to_num(path.ionosphere_m), np.full_like(clock_m, np.nan)
    refsys_m = clock_m - modelled_m
    if signals.pair:
        first, second = map(codes.index, signals.pair)
        at_l1_m = (clock_m[:, [second]] - clock_m[:, [first]]) / (scale[second] - scale[first])
        measured_m = scale * at_l1_m
        if signals.iono_free_code:
            codes.append(signals.iono_free_code)
            refsys_m = np.hstack([refsys_m, clock_m[:, [first]] - measured_m[:, [first]]])
            modelled_m, measured_m = np.hstack([modelled_m, at_l1_m]), np.hstack([measured_m, at_l1_m])

    gaps = refsys_m * 0
    series_m = [refsys_m - path.satellite_clock_m, refsys_m, path.troposphere_m + gaps, modelled_m + gaps]
    fewest = points.fewest(settings.cggtts.shortest_track_s)
    fits, count = _straight_lines(points.tag_s - middle_s, np.array([*series_m, measured_m]), fewest)
    values = np.where(fits == fits, fits, np.array(None)).T.tolist()
    issues, lines = [_issue(choice.ephemeris) for choice in chosen.choices], []
    for at, signal in np.argwhere(np.isfinite(fits[0, 1]).T).tolist():
        refsv, refsys, troposphere, modelled, measured = values[at][signal]
        lines.append(
            Line(
                sat=str(SATELLITE_NAMES[satellites[at]]), signal=codes[signal], iode=issues[at],
                mjd=slot.mjd, start_s=slot.start_of_day_s,
                length_s=points.length_s(int(count[1, signal, at])),
                elevation_deg=elevation_deg[at], azimuth_deg=azimuth_deg[at],
                refsv_ns=refsv[0], srsv_ps_s=refsv[1],
                refsys_ns=refsys[0], srsys_ps_s=refsys[1], dsg_ns=refsys[2],
                mdtr_ns=troposphere[0], smdt_ps_s=troposphere[1], mdio_ns=modelled[0], smdi_ps_s=modelled[1],
                msio_ns=measured[0], smsi_ps_s=measured[1], isg_ns=measured[2],
            )
        )  # fmt: skip
    return lines


def _issue(ephemeris: Ephemeris | None) -> int | None:
    """BeiDou's AODE is an age and names no ephemeris, so CGGTTS takes the hour of toc."""
    if not isinstance(ephemeris, KeplerEphemeris):
        return None
    return int(ephemeris.toc.tow_s % DAY_S // 3600) if ephemeris.sat[0] == "C" else ephemeris.iode


def _satellites(points: Points, system: str) -> Ints:
    satellites: Ints = np.unique(satellite_of(points.key))
    return satellites[np.strings.startswith(SATELLITE_NAMES[satellites], system)]


def _codes_m(points: Points, satellites: Ints, names: list[str]) -> Floats:
    wanted = make_key(satellites, np.array([[signal_id(name)] for name in names]))
    column = np.minimum(points.key.searchsorted(wanted), len(points.key) - 1)
    return np.where(points.key[column] == wanted, points.code_m[:, column], np.nan)


def _screened(clock_m: Floats, points: Points) -> tuple[Floats, float]:
    """Without gross errors and on the clock of mid-track; and the tag of that instant."""
    common_m = _median(clock_m.reshape(len(clock_m), -1), axis=1)
    apart_m = clock_m - common_m[:, None, None]
    usual_m = _median(apart_m, axis=0)
    # A whole track far from the other satellites' has a code ambiguity.
    agrees = np.abs(usual_m) < _MILLISECOND_M / 10
    # One satellite always agrees with the median, also where every orbit is wrong.
    agrees &= 2 * agrees.any(axis=0).sum() > np.isfinite(usual_m).any(axis=0).sum()
    sound = (np.abs(apart_m - usual_m) < GROSS_ERROR_M) & agrees
    unreported_m = _unreported_steps_m(points.tag_s, common_m)
    middle = np.abs(points.tag_s - _MIDDLE_S).argmin()
    shift_m = LIGHT_M_S * points.stepped_s[middle] + unreported_m[middle] - unreported_m
    return np.where(sound, clock_m + shift_m[:, None, None], np.nan), _MIDDLE_S - points.stepped_s[middle]


def _unreported_steps_m(tag_s: Floats, common_m: Floats) -> Floats:
    """The running sum of millisecond steps that nobody saw, because they fell in a restart or a gap."""
    steps_m = np.zeros(len(tag_s))
    if len(known := np.flatnonzero(common_m == common_m)) >= FEWEST_POINTS:
        change_m, elapsed_s = np.diff(common_m[known]), np.diff(tag_s[known])
        miss_m = change_m - np.median(change_m / elapsed_s) * elapsed_s
        steps_m[known[1:]] = np.round(miss_m / _MILLISECOND_M) * _MILLISECOND_M
    return steps_m.cumsum()


def _median(values: Floats, axis: int) -> Floats:
    """The lower median of what is not NaN."""
    middle = np.maximum((values == values).sum(axis=axis, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=axis), middle, axis).squeeze(axis)


def _straight_lines(time_s: Floats, series_m: Floats, fewest: int) -> tuple[Floats, Ints]:
    """Along the second axis: value at time 0 (ns), slope (ps/s) and RMS (ns), stacked; and the counts."""
    present = series_m == series_m
    count = present.sum(axis=1)
    share = np.where(count >= fewest, 1 / np.maximum(count, 1), np.nan)
    series_ns, times_s = np.where(present, series_m * NS_PER_M, 0.0), present * time_s[:, None, None]
    mean_ns, mean_s = series_ns.sum(axis=1) * share, times_s.sum(axis=1) * share
    series_ns, times_s = present * (series_ns - mean_ns[:, None]), present * (times_s - mean_s[:, None])
    slope = (series_ns * times_s).sum(axis=1) / np.square(times_s).sum(axis=1)
    rms_ns = np.sqrt(np.square(series_ns - slope[:, None] * times_s).sum(axis=1) * share)
    return np.array([mean_ns - slope * mean_s, 1000 * slope, rms_ns]), count
