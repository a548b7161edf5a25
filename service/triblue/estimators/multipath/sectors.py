"""Multipath by sector of the sky, and whether it differs between two stretches of time.

A new reflector adds decimetres for good, in one part of the sky, and never spikes. It shows in the mean
square of the multipath, which an unchanged site repeats from day to day within a third in each quadrant.
Squares are summed in cells of direction, and two times are compared cell by cell, so that it does not matter
where the satellites happened to be. For a receiver without orbits, every sample also goes into a cell of its
C/N0, which stands in for the elevation. Those cells together are the whole sky.

A signal has changed if its ratio is beyond what days differ by anyway, and beyond chance for the amount of
data. The mean ratio of all signals is steadier, and is held to a tighter limit.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from triblue.payloads.site import SectorChange, SignalChange
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.signals import NS_PER_M

# Limits on the ratio of mean squares. On three untouched days of NYA1, the largest in any quadrant was 1.31
# for a signal and 1.07 for the mean, and over the whole sky 1.07 for the mean.
_SIGNAL_LIMIT, _MEAN_LIMIT = 1.5, 1.25
_BLIND_MEAN_LIMIT = 1.12  # for the whole sky without orbits, of which a reflector changes only a part
_CHANCE_SIGMAS, _ERROR_TIME_S = 4.0, 200.0  # multipath is independent this far apart
_MIN_COMMON_S = 300.0  # of a signal in a sector, summed over the satellites
_MAX_SAMPLE_M = 3.0  # beyond it, a few wild samples would outweigh a day

OCTANTS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_OCTANT_DEG = 360 / len(OCTANTS)
# Reflections come from low directions, and few receivers track well under 10°.
_RING_EDGES_DEG = np.array([10.0, 20.0, 30.0, 45.0])
_RINGS = len(_RING_EDGES_DEG) - 1
_CN0_STEP_DB = 3.0
_CN0_EDGES_DBHZ = np.arange(33.0, 52.0, _CN0_STEP_DB)
# The cells: each octant's rings, then all that is higher, then those of C/N0.
_OVERHEAD = len(OCTANTS) * _RINGS
CELLS = _OVERHEAD + 1 + len(_CN0_EDGES_DBHZ) + 1
# Quiet cells count for more: by sin² of the elevation, and likewise by C/N0.
_CELL_WEIGHT = np.concatenate(
    [
        np.tile(np.sin(np.radians(_RING_EDGES_DEG[:-1] + np.diff(_RING_EDGES_DEG) / 2)) ** 2, len(OCTANTS)),
        [1.0],
        10 ** (np.append(_CN0_EDGES_DBHZ, 54.0) / 15),
    ]
)
WHOLE_SKY = "whole sky"


class _Sector(NamedTuple):
    name: str
    azimuth_deg: float | None
    width_deg: float
    elevations_deg: tuple[float, float]
    cells: Sequence[int]


def _quadrant(at: int) -> _Sector:
    """It is centred on a point of the compass, and so holds the octant before that and the one after."""
    cells = [octant % len(OCTANTS) * _RINGS + ring for octant in (at - 1, at) for ring in range(_RINGS)]
    elevations_deg = float(_RING_EDGES_DEG[0]), float(_RING_EDGES_DEG[-1])
    return _Sector(OCTANTS[at], at * _OCTANT_DEG, 2 * _OCTANT_DEG, elevations_deg, cells)


_SECTORS = (
    *map(_quadrant, range(len(OCTANTS))),
    _Sector("overhead", None, 360.0, (float(_RING_EDGES_DEG[-1]), 90.0), [_OVERHEAD]),
    _Sector(WHOLE_SKY, None, 360.0, (0.0, 90.0), range(_OVERHEAD + 1, CELLS)),
)
_IN_SECTOR = np.array([np.isin(np.arange(CELLS), sector.cells) for sector in _SECTORS], float).T

StoredSums = dict[str, tuple[list[float], list[float]]]


class SectorSamples(NamedTuple):
    """An element per sample. Directions and C/N0 may be NaN."""

    signal: Ints  # into a list of names such as G1C
    multipath_m: Floats
    elevation_deg: Floats
    azimuth_deg: Floats
    cn0_dbhz: Floats


class SectorSums:
    """For each signal and cell: the observed seconds, and the sum of squares over those seconds."""

    def __init__(self, stored: StoredSums | None = None) -> None:
        """Raises ValueError if `stored` is damaged."""
        self._by_signal = {name: np.array(sums).reshape(2, CELLS) for name, sums in (stored or {}).items()}
        if not all((np.isfinite(sums) & (sums >= 0)).all() for sums in self._by_signal.values()):
            raise ValueError("the site's usual multipath is damaged")

    @classmethod
    def total(cls, parts: Iterable["SectorSums"]) -> "SectorSums":
        total = cls()
        for part in parts:
            total._include(part._by_signal)
        return total

    def add(self, samples: SectorSamples, names: Sequence[str], step_s: float) -> None:
        """Each sample stands for `step_s`."""
        known = np.isfinite(samples.multipath_m)
        signal, multipath_m, elevation_deg, azimuth_deg, cn0_dbhz = (sample[known] for sample in samples)
        squares_m2 = np.minimum(multipath_m**2, _MAX_SAMPLE_M**2)
        by_cn0 = _OVERHEAD + 1 + _CN0_EDGES_DBHZ.searchsorted(cn0_dbhz)
        placed = elevation_deg >= _RING_EDGES_DEG[0]
        ring = _RING_EDGES_DEG[1:].searchsorted(elevation_deg[placed])
        octant = (azimuth_deg[placed] // _OCTANT_DEG).astype(np.intp) % len(OCTANTS)
        by_direction = np.where(ring < _RINGS, octant * _RINGS + ring, _OVERHEAD)
        cell = np.concatenate([signal * CELLS + by_cn0, signal[placed] * CELLS + by_direction])
        squares_m2, size = np.concatenate([squares_m2, squares_m2[placed]]), len(names) * CELLS
        sums = np.array([np.bincount(cell, None, size), np.bincount(cell, squares_m2, size)]) * step_s
        by_signal = sums.reshape(2, len(names), CELLS).swapaxes(0, 1)
        self._include({name: own for name, own in zip(names, by_signal, strict=True) if own.any()})

    def mean_cn0_dbhz(self) -> dict[str, float]:
        """Of each signal, roughly: every sample counts as the middle of its cell."""
        middles_dbhz = np.append(_CN0_EDGES_DBHZ, _CN0_EDGES_DBHZ[-1] + _CN0_STEP_DB) - _CN0_STEP_DB / 2
        seconds = {name: sums[0, _OVERHEAD + 1 :] for name, sums in self._by_signal.items()}
        return {name: float(own @ middles_dbhz / own.sum()) for name, own in seconds.items() if own.any()}

    def fade(self, factor: float) -> None:
        self._by_signal = {name: sums * factor for name, sums in self._by_signal.items()}

    def snapshot(self) -> StoredSums:
        return {
            name: (seconds.round(1).tolist(), squares.round(3).tolist())
            for name, (seconds, squares) in self._by_signal.items()
        }

    def against(self, usual: "SectorSums", strictness: float = 1.0) -> list[SectorChange]:
        """The sectors that both have data in. A `strictness` under one moves all limits towards no change."""
        names = sorted(self._by_signal.keys() & usual._by_signal.keys())
        if not names:
            return []
        sums = np.array([[sums._by_signal[name] for name in names] for sums in (self, usual)])
        seconds, squares = sums[:, :, 0], sums[:, :, 1]
        # The harmonic sum, which is small if either time has little in the cell.
        common_s = seconds.prod(axis=0) / np.maximum(seconds.sum(axis=0), 1e-9)
        weight = common_s * _CELL_WEIGHT
        weighted_m2 = (squares / np.maximum(seconds, 1e-9) * weight) @ _IN_SECTOR
        now_m2, usual_m2 = weighted_m2 / np.maximum(weight @ _IN_SECTOR, 1e-9)
        common_s = common_s @ _IN_SECTOR
        comparable = (common_s >= _MIN_COMMON_S) & (now_m2 > 0) & (usual_m2 > 0)
        mean_limit = _MEAN_LIMIT if comparable[:, :-1].any() else _BLIND_MEAN_LIMIT
        changes = []
        for at, sector in enumerate(_SECTORS):
            signals = [
                _Pair(name, float(now_m2[row, at]), float(usual_m2[row, at]), float(common_s[row, at]))
                for row, name in enumerate(names)
                if comparable[row, at]
            ]
            if signals:
                changes.append(_sector_change(sector, signals, mean_limit, strictness))
        return changes

    def _include(self, by_signal: Mapping[str, Floats]) -> None:
        for name, sums in by_signal.items():
            self._by_signal[name] = self._by_signal.get(name, 0.0) + sums


class _Pair(NamedTuple):
    """One signal's mean squares in one sector."""

    signal: str
    now_m2: float
    usual_m2: float
    common_s: float

    @property
    def ratio(self) -> float:
        return self.now_m2 / self.usual_m2


def _sector_change(sector: _Sector, pairs: list[_Pair], mean_limit: float, strictness: float) -> SectorChange:
    def change(ratio: float, limit: float, common_s: float) -> int:
        chance = _CHANCE_SIGMAS * math.sqrt(2 * _ERROR_TIME_S / common_s)
        beyond = abs(math.log(ratio)) > strictness * max(math.log(limit), chance)
        return 0 if not beyond else 1 if ratio > 1 else -1

    common_s = sum(pair.common_s for pair in pairs)
    ratio = math.exp(sum(math.log(pair.ratio) * pair.common_s for pair in pairs) / common_s)
    usual_m2 = sum(pair.usual_m2 * pair.common_s for pair in pairs) / common_s
    # Two signals on one band share their multipath, so about half of the signals are independent.
    shared = change(ratio, mean_limit, max(common_s / 2, *(pair.common_s for pair in pairs)))
    signals = []
    for pair in pairs:
        with_the_rest = shared if shared * math.log(pair.ratio) > strictness * math.log(mean_limit) else 0
        own = change(pair.ratio, _SIGNAL_LIMIT, pair.common_s) or with_the_rest
        signals.append(SignalChange(pair.signal, *_figures(pair.ratio, pair.usual_m2), own))
    changes = {signal.change for signal in signals}
    return SectorChange(
        sector.name,
        sector.azimuth_deg,
        sector.width_deg,
        *sector.elevations_deg,
        *_figures(ratio, usual_m2),
        1 if 1 in changes else min(changes),
        signals,
    )


def _figures(ratio: float, usual_m2: float) -> tuple[float, float, float]:
    """The RMS now and as usual, in nanoseconds, and their ratio."""
    usual_ns = math.sqrt(usual_m2) * NS_PER_M
    return round(usual_ns * math.sqrt(ratio), 3), round(usual_ns, 3), round(math.sqrt(ratio), 3)


def leading_sectors(sectors: Sequence[SectorChange], change: int) -> list[SectorChange]:
    """Those to look at, the most changed first. Quadrants overlap, so a reflector shows in three of them."""
    changed = [sector for sector in sectors if any(signal.change == change for signal in sector.signals)]
    quadrants = [sector for sector in changed if sector.azimuth_deg is not None]
    whole_sky = [sector for sector in changed if sector.name == WHOLE_SKY]
    if whole_sky and len(quadrants) == len(OCTANTS):
        return whole_sky
    leading: list[SectorChange] = []
    for quadrant in sorted(
        quadrants, key=lambda sector: -change * (sector.rms_ns**2 - sector.usual_rms_ns**2)
    ):
        if not any(_overlap(quadrant, other) for other in leading):
            leading.append(quadrant)
    return leading or changed[:1]


def in_words(sector: SectorChange, change: int) -> str:
    """Where, on which signals and by how much the multipath has risen (1) or fallen (-1)."""
    signals = [signal for signal in sector.signals if signal.change == change]
    now_m, usual_m = (
        math.sqrt(sum(signal_ns**2 for signal_ns in rms_ns) / len(signals)) / NS_PER_M
        for rms_ns in zip(*((signal.rms_ns, signal.usual_rms_ns) for signal in signals), strict=True)
    )
    names = " ".join(signal.signal for signal in signals)
    return f"{_place(sector)}, from {usual_m:.2f} to {now_m:.2f} m RMS on {names}"


def _place(sector: SectorChange) -> str:
    if sector.name == WHOLE_SKY:
        return "over the whole sky"
    if sector.azimuth_deg is None:
        return f"above {sector.min_elevation_deg:g}° of elevation"
    half_deg = sector.azimuth_width_deg / 2
    return (
        f"in the {sector.name} (azimuth {(sector.azimuth_deg - half_deg) % 360:g}° to "
        f"{sector.azimuth_deg + half_deg:g}°, below {sector.max_elevation_deg:g}° of elevation)"
    )


def _overlap(first: SectorChange, second: SectorChange) -> bool:
    apart_deg = abs(((first.azimuth_deg or 0.0) - (second.azimuth_deg or 0.0) + 180) % 360 - 180)
    return apart_deg < first.azimuth_width_deg
