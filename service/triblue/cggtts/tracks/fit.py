"""From a track's points to its CGGTTS lines: correct each point, then fit straight lines.

    REFSV = code - range - troposphere - modelled ionosphere - group delay - station delay
    REFSYS = REFSV + satellite clock

One ephemeris serves a satellite's whole track. Values hold at mid-track, for the clock as it stood then.
The procedure is that of CGGTTS version 2E (Defraigne and Petit, Metrologia 52, 2015).
Arrays have the axes point, signal, satellite.
"""

from typing import NamedTuple

import numpy as np

from triblue.cggtts.model import Line
from triblue.cggtts.schedule import MIDDLE_S, TRACK_S, Slot
from triblue.cggtts.tracks.day import TrackSignals
from triblue.cggtts.tracks.samples import MIN_POINTS, Points
from triblue.cggtts.tracks.screening import screened
from triblue.config.settings import ReceiverSettings
from triblue.estimators.blue.solver import iono_free, ionosphere_at_l1
from triblue.estimators.robust import lower_median
from triblue.geometry.atmosphere import klobuchar_m
from triblue.geometry.code_correction import E5B_BAND, CodeCorrection
from triblue.geometry.path import SignalPath, trace
from triblue.geometry.site import Site
from triblue.geometry.sky import Sky
from triblue.timing.codes import E5B
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.ephemeris import Ephemeris, KeplerEphemeris
from triblue_drivers.gnsstime import DAY_S
from triblue_drivers.signals import (
    NS_PER_M,
    SATELLITE_NAMES,
    SYSTEMS,
    band_frequency_hz,
    ionosphere_scale,
    make_key,
    satellite_of,
    signal_id,
    system_of,
)


class FittedTrack(NamedTuple):
    lines: list[Line]
    uncorrected: set[str]  # satellites for which the broadcast lacked a group delay of the pair


class _Series(NamedTuple):
    """What a straight line is fitted to, in metres."""

    refsv: Floats
    refsys: Floats
    troposphere: Floats
    modelled_ionosphere: Floats
    measured_ionosphere: Floats


def fit_lines(
    points: Points, slot: Slot, signals: TrackSignals, sky: Sky, site: Site, settings: ReceiverSettings
) -> FittedTrack:
    satellites = _satellites(points, signals.system)
    chosen = sky.choose(satellites.tolist(), slot.start.total_s())
    if chosen.orbits is None:
        return FittedTrack([], set())
    week, start_s = slot.start
    _, *angles_rad = site.sight(chosen.orbits.state(week, np.array([start_s + MIDDLE_S]))[0])
    elevation_deg, azimuth_deg = np.degrees(angles_rad).tolist()
    # A satellite that was flagged during the track is left out too.
    at_end = sky.choose(satellites.tolist(), slot.start.total_s() + TRACK_S)
    unusable = chosen.nan_if_no_range + at_end.nan_if_no_range
    unusable[np.round(elevation_deg, 1) < settings.mask_deg] = np.nan  # as ELV is written

    names = list(signals.by_code.values())
    key = make_key(satellites, np.array([[signal_id(name)] for name in names]))
    code_m = _codes_m(points, key)
    tow_s = start_s + points.tag_s[:, None, None]
    path = trace(chosen.orbits, site, week, tow_s, lower_median(code_m, axis=1)[:, None])
    correction = CodeCorrection(settings.delays).of(chosen.group_delay_m, np.arange(len(satellites)), key)
    clock_m = code_m - path.modelled_m
    clock_m += unusable - correction.delay_m
    clock_m, middle_s, strays = screened(np.where(path.elevation_rad > 0, clock_m, np.nan), points)

    codes, series_m = _series_m(clock_m, path, _ionosphere_m(path, site, sky, slot, points), signals)
    min_points = max(points.min_points(settings.cggtts.shortest_track_s) - strays, MIN_POINTS)
    fits, count = _straight_lines(points.tag_s - middle_s, np.array(series_m), min_points)
    refsys_at = _Series._fields.index("refsys")
    values = np.where(np.isnan(fits), np.array(None), fits).T.tolist()
    issues, lines = [_issue(choice.ephemeris) for choice in chosen.choices], []
    mjd, start_of_day_s = slot.mjd, slot.start_of_day_s
    sats, counts = SATELLITE_NAMES[satellites].tolist(), count[refsys_at].tolist()
    e5b_ns = (np.nan_to_num(chosen.group_delay_m[:, E5B_BAND]) * NS_PER_M).tolist()
    for at, signal in np.argwhere(np.isfinite(fits[0, refsys_at]).T).tolist():
        refsv, refsys, troposphere, modelled, measured = map(_Fit._make, values[at][signal])
        lines.append(
            Line(
                sat=sats[at], signal=codes[signal], iode=issues[at],
                mjd=mjd, start_s=start_of_day_s,
                length_s=points.length_s(counts[signal][at] + strays),
                elevation_deg=elevation_deg[at], azimuth_deg=azimuth_deg[at],
                refsv_ns=refsv.value_ns, srsv_ps_s=refsv.slope_ps_s,
                refsys_ns=refsys.value_ns, srsys_ps_s=refsys.slope_ps_s, dsg_ns=refsys.rms_ns,
                mdtr_ns=troposphere.value_ns, smdt_ps_s=troposphere.slope_ps_s,
                mdio_ns=modelled.value_ns, smdi_ps_s=modelled.slope_ps_s,
                msio_ns=measured.value_ns, smsi_ps_s=measured.slope_ps_s, isg_ns=measured.rms_ns,
                e5b_group_delay_ns=e5b_ns[at] if codes[signal] == E5B else None,
            )
        )  # fmt: skip
    complete = correction.complete[[names.index(name) for name in signals.defining or ()]].all(axis=0)
    return FittedTrack(lines, set(SATELLITE_NAMES[satellites[~complete]].tolist()))


def _ionosphere_m(path: SignalPath, site: Site, sky: Sky, slot: Slot, points: Points) -> Floats:
    """At L1, by the model that was in force at each point; 0 without one."""
    models = [sky.klobuchar_at(slot.start.total_s() + tag_s) for tag_s in points.tag_s.tolist()]
    tow_s = slot.start.tow_s + points.tag_s[:, None, None]
    delay_m = np.zeros_like(path.range_m)
    for model in filter(None, set(models)):
        in_force = np.array([other == model for other in models])
        delay_m[in_force] = klobuchar_m(model, site, path.elevation_rad, path.azimuth_rad, tow_s)[in_force]
    return delay_m


def _series_m(
    clock_m: Floats, path: SignalPath, model_m: Floats, signals: TrackSignals
) -> tuple[list[str], _Series]:
    """The codes along the axis of signals, which gains the ionosphere-free one, and the series."""
    codes = list(signals.by_code)
    carriers_hz = [[band_frequency_hz(signals.system, int(name[0]))] for name in signals.by_code.values()]
    r2 = ionosphere_scale(np.array(carriers_hz))
    modelled_m, measured_m = r2 * model_m, np.full_like(clock_m, np.nan)
    refsys_m = clock_m - modelled_m
    if signals.pair:
        first, second = map(codes.index, signals.pair)
        pair = clock_m[:, [first]], clock_m[:, [second]], r2[first], r2[second]
        at_l1_m = ionosphere_at_l1(*pair)
        measured_m = r2 * at_l1_m
        if signals.iono_free_code:
            codes.append(signals.iono_free_code)
            refsys_m = np.hstack([refsys_m, iono_free(*pair)])
            modelled_m, measured_m = np.hstack([modelled_m, at_l1_m]), np.hstack([measured_m, at_l1_m])
    missing = np.isnan(refsys_m)
    return codes, _Series(
        refsv=refsys_m - path.satellite_clock_m,
        refsys=refsys_m,
        troposphere=np.where(missing, np.nan, path.troposphere_m),
        modelled_ionosphere=np.where(missing, np.nan, modelled_m),
        measured_ionosphere=measured_m,
    )


def _issue(ephemeris: Ephemeris | None) -> int | None:
    """BeiDou's AODE is an age and names no ephemeris, so CGGTTS takes the hour of toc."""
    if not isinstance(ephemeris, KeplerEphemeris):
        return None
    return int(ephemeris.toc.tow_s % DAY_S // 3600) if ephemeris.sat[0] == "C" else ephemeris.iode


def _satellites(points: Points, system: str) -> Ints:
    key = points.key[system_of(points.key) == SYSTEMS.index(system)]
    return np.array(sorted(set(satellite_of(key).tolist())), np.intp)


def _codes_m(points: Points, key: Ints) -> Floats:
    column = np.minimum(points.key.searchsorted(key), len(points.key) - 1)
    return np.where(points.key[column] == key, points.code_m[:, column], np.nan)


class _Fit(NamedTuple):
    value_ns: float | None  # at time 0
    slope_ps_s: float | None
    rms_ns: float | None


def _straight_lines(time_s: Floats, series_m: Floats, min_points: int) -> tuple[Floats, Ints]:
    """Fits along the second axis. Gives the fields of `_Fit` along a new first axis, and the counts."""
    present = ~np.isnan(series_m)
    count = present.sum(axis=1)
    share = np.where(count >= min_points, 1 / np.maximum(count, 1), np.nan)
    series_ns, times_s = np.where(present, series_m * NS_PER_M, 0.0), present * time_s[:, None, None]
    mean_ns, mean_s = series_ns.sum(axis=1) * share, times_s.sum(axis=1) * share
    series_ns, times_s = present * (series_ns - mean_ns[:, None]), present * (times_s - mean_s[:, None])
    slope = (series_ns * times_s).sum(axis=1) / np.square(times_s).sum(axis=1)
    rms_ns = np.sqrt(np.square(series_ns - slope[:, None] * times_s).sum(axis=1) * share)
    return np.array([mean_ns - slope * mean_s, 1000 * slope, rms_ns]), count
