"""How the multipath of a recording differs from that of an earlier one, by direction.

The comparison is that of the live `site_change` alarm. Both recordings are brought to the slower one's rate,
since the 60 s average keeps more noise the fewer epochs it has. Multipath slower than some minutes is taken
out of both, since how much of it an arc keeps depends on the arc's length.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from triblue.estimators.multipath.sectors import (
    WHOLE_SKY,
    SectorSamples,
    SectorSums,
    in_words,
    leading_sectors,
)
from triblue.payloads.site import SectorChange
from triblue.studies.analyze.intake import EpochIntake
from triblue.studies.analyze.results import BaselineResult
from triblue.studies.analyze.series import SatelliteSeries
from triblue.studies.analyze.statistics import Binned, Bins
from triblue.studies.analyze.system import SystemAnalyser
from triblue_drivers.arrays import Floats
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import DAY_S
from triblue_drivers.signals import NS_PER_M

_SLOW_S = 1200.0
MAP_AZIMUTH_BINS, MAP_ELEVATION_BINS = Bins(step=15, number=24), Bins(step=10, number=9)
_MIN_IN_CELL = 10  # samples of a signal, from each recording
_WHOLE_DAY_S = 0.8 * DAY_S


class SkyDifference(NamedTuple):
    """RMS by azimuth and elevation, of the signals that both recordings have there; NaN without one."""

    earlier_ns: Floats
    now_ns: Floats


def compare_sites(now: EpochIntake, earlier: EpochIntake) -> tuple[BaselineResult, SkyDifference]:
    """Raises InputError if the recordings have nothing to compare."""
    step_s = float(np.max([now.interval_s, earlier.interval_s]))
    sums, earlier_sums = _Sums(now, step_s), _Sums(earlier, step_s)
    sectors = sums.sectors.against(earlier_sums.sectors)
    if not sectors:
        raise InputError(
            f"{now.name} and {earlier.name} cannot be compared: no signal has some minutes of carrier phase "
            "on two bands in both"
        )
    result = BaselineResult(
        file=earlier.name,
        start=earlier.start,
        end=earlier.end,
        interval_s=step_s,
        changed=any(sector.change for sector in sectors),
        message=_verdict(sectors),
        sectors=sectors,
        notes=list(_notes(now, earlier, sectors)),
    )
    return result, _sky_difference(earlier_sums.by_direction, sums.by_direction)


class _Sums:
    def __init__(self, intake: EpochIntake, step_s: float) -> None:
        self.sectors = SectorSums()
        self.by_direction: dict[str, Binned] = defaultdict(
            lambda: Binned(1, MAP_AZIMUTH_BINS, MAP_ELEVATION_BINS)
        )
        if np.isnan(step_s):
            return
        for names, series in SystemAnalyser(intake, 0.0).two_band_series(step_s):
            multipath_ns = _without_slow(series)
            signal, epoch = np.nonzero(np.isfinite(multipath_ns))
            directions_deg = series.elevation_deg[epoch], series.azimuth_deg[epoch]
            multipath_m, cn0_dbhz = multipath_ns[signal, epoch] / NS_PER_M, series.cn0_dbhz[signal, epoch]
            self.sectors.add(SectorSamples(signal, multipath_m, *directions_deg, cn0_dbhz), names, step_s)
            for name, row_ns in zip(names, multipath_ns, strict=True):
                self.by_direction[name].add(row_ns[None], series.azimuth_deg, series.elevation_deg)


def _without_slow(series: SatelliteSeries) -> Floats:
    known = np.isfinite(series.multipath_ns)
    begin, end = series.time_s.searchsorted([series.time_s - _SLOW_S / 2, series.time_s + _SLOW_S / 2])
    sums = np.pad([np.where(known, series.multipath_ns, 0.0), known], [(0, 0), (0, 0), (1, 0)]).cumsum(axis=2)
    total_ns, count = sums[..., end] - sums[..., begin]
    fast_ns: Floats = series.multipath_ns - total_ns / np.maximum(count, 1)
    return fast_ns


def _sky_difference(earlier: dict[str, Binned], now: dict[str, Binned]) -> SkyDifference:
    squares_ns2 = np.zeros((2, MAP_AZIMUTH_BINS.number, MAP_ELEVATION_BINS.number))
    signals = np.zeros(squares_ns2.shape[1:])
    for name in sorted(earlier.keys() & now.keys()):
        both = earlier[name], now[name]
        filled = np.minimum(*(profile.count[0] for profile in both)) >= _MIN_IN_CELL
        squares_ns2 += [filled * profile.square_sum[0] / np.maximum(profile.count[0], 1) for profile in both]
        signals += filled
    signals[:, 0] = 0  # under 10°, which the sectors leave out too, and which would set the colour scale
    return SkyDifference(*np.sqrt(squares_ns2 / np.where(signals, signals, np.nan)))


def _verdict(sectors: list[SectorChange]) -> str:
    sentences = [
        f"Multipath has {verb} {' and '.join(in_words(sector, change) for sector in leading)}."
        for change, verb in ((1, "risen"), (-1, "fallen"))
        if (leading := leading_sectors(sectors, change))
    ]
    return " ".join(sentences) or "Multipath is the same, within what an unchanged site varies by."


def _notes(now: EpochIntake, earlier: EpochIntake, sectors: list[SectorChange]) -> Iterator[str]:
    if all(sector.name == WHOLE_SKY for sector in sectors):
        yield "Directions need the orbits of both recordings' times: add --nav for each."
    if now.interval_s != earlier.interval_s:
        yield "The recordings have different rates, and are compared at the slower one."
    if min(len(profile.times_s) * profile.interval_s for profile in (now, earlier)) < _WHOLE_DAY_S:
        yield "With less than a day of each, other satellites are compared, and only a large change counts."
    models = now.front_end.info.model, earlier.front_end.info.model
    if all(models) and models[0] != models[1]:
        yield f"The receivers differ ({models[1]}, then {models[0]}), and so may their noise."
