"""The pseudoranges of one track, gathered epoch by epoch and reduced to the points of its straight line.

Fast data is thinned to one epoch a second and cut into 52 blocks of 15 s; a parabola through a block's raw
codes gives one point. An epoch of slow data is a point itself. Clock steps come off both tag and code, which
leaves the emission time as it was. The blocks are those of the CGGTTS directives (Allan and Thomas,
Metrologia 31, 1994).
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from triblue.cggtts.schedule import TRACK_S
from triblue.estimators.robust import lower_median
from triblue.timing.clock.strays import stray_epochs
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.signals import LIGHT_M_S, NS_PER_M

# A reflection delayed by more than a code chip does not correlate, so a larger error is no measurement.
GROSS_ERROR_M = 300.0
MIN_POINTS = 3
_BLOCK_S = 15
_MIN_IN_BLOCK, _MIN_BLOCK_SPAN_S = 5, 9.5  # with fewer epochs, a parabola averages nothing
_MAX_INTERVAL_S = 60  # 13 points a track
_MAX_CODE_M = 1e9  # three seconds: beyond any range and receiver clock


class _Sample(NamedTuple):
    tag_s: float  # from the track's start
    stepped_s: float  # the sum of the clock's steps so far
    key: Ints
    code_m: Floats


class StoredSample(Struct, array_like=True):
    tag_s: float
    stepped_s: float
    key: bytes
    code_m: bytes


class StoredSamples(Struct):
    stepped_s: float
    second: int
    block: list[StoredSample]
    fitted: list[StoredSample]
    single: list[StoredSample]


class Points(NamedTuple):
    """Tags and codes are those of a clock that never stepped."""

    tag_s: Floats
    stepped_s: Floats
    key: Ints
    code_m: Floats  # a row per point, a column per key
    spacing_s: int

    def length_s(self, count: int) -> int:
        """What so many points stand for. The spacing need not divide the track."""
        return TRACK_S if count >= TRACK_S // self.spacing_s else count * self.spacing_s

    def min_points(self, shortest_s: int) -> int:
        """The points that a line needs. An outage inside the track is forgiven while half of it remains."""
        wanted = min(math.ceil(shortest_s / self.spacing_s), TRACK_S // self.spacing_s)
        spanned = round(float(self.tag_s[-1] - self.tag_s[0]) / self.spacing_s) + 1
        missed = max(spanned - len(self.tag_s), 0)
        return max(wanted - missed, min(wanted, TRACK_S // 2 // self.spacing_s), MIN_POINTS)


class TrackSamples:
    def __init__(self, stored: StoredSamples | None = None) -> None:
        stored = stored or StoredSamples(0.0, -1, [], [], [])
        self._stepped_s = stored.stepped_s
        self._second = stored.second
        self._block, self._fitted, self._single = (
            [_restored(sample) for sample in part] for part in (stored.block, stored.fitted, stored.single)
        )

    def note_step(self, step_s: float) -> None:
        """The codes of the next epoch have stepped by this much."""
        self._stepped_s += step_s

    def add(self, second: int, tag_s: float, key: Ints, code_m: Floats) -> None:
        """Keeps the first epoch of each `second` of the track."""
        if second <= self._second:
            return
        if second // _BLOCK_S != self._second // _BLOCK_S:
            self._close_block()
        self._second = second
        self._block.append(_Sample(tag_s, self._stepped_s, key, code_m))

    def keep_from(self, tag_s: float) -> None:
        """Drops the earlier epochs. `tag_s` is that of the latest one."""
        self._block, self._fitted, self._single = (
            [sample for sample in self._block if sample.tag_s >= tag_s],
            [],
            [],
        )

    def end_before(self, tag_s: float) -> None:
        """Drops the latest epoch, which has this tag, and takes no more."""
        self._block, self._second = [sample for sample in self._block if sample.tag_s < tag_s], TRACK_S

    def points(self) -> Points | None:
        """Ends the gathering. None if the epochs were too few or too far apart."""
        self._close_block()
        gaps_s = sorted(np.diff([sample.tag_s for sample in self._single]).tolist())
        interval_s = max(round(gaps_s[(len(gaps_s) - 1) // 2]), 1) if gaps_s else 0
        slow = interval_s <= _MAX_INTERVAL_S and len(gaps_s) * interval_s > len(self._fitted) * _BLOCK_S
        samples = self._single if slow else self._fitted
        if len(samples) < MIN_POINTS or not any(len(sample.key) for sample in samples):
            return None
        return Points(*_table(samples), interval_s if slow else _BLOCK_S)

    def snapshot(self) -> StoredSamples:
        parts = ([_stored(sample) for sample in part] for part in (self._block, self._fitted, self._single))
        return StoredSamples(self._stepped_s, self._second, *parts)

    def _close_block(self) -> None:
        block, self._block = self._block, []
        # An epoch without a counter's reading has no codes, and some counters catch only every other pulse.
        block = [sample for sample in block if np.isfinite(sample.code_m).any()] or block
        if len(block) < _MIN_IN_BLOCK or block[-1].tag_s - block[0].tag_s < _MIN_BLOCK_SPAN_S:
            self._single += block
            return
        tag_s, stepped_s, key, code_m = _table(block)
        middle_s, step_s = float(tag_s.mean()), float(stepped_s[len(block) // 2])
        # Less its own usual rate, each satellite's code shows the clock.
        rate_m_s = lower_median(np.diff(code_m, axis=0) / np.diff(tag_s)[:, None], axis=0)
        sound = ~stray_epochs(tag_s, (code_m - rate_m_s * (tag_s - middle_s)[:, None]) * NS_PER_M)
        if np.count_nonzero(sound) < MIN_POINTS:
            return
        middle_m = _parabola_at_zero(tag_s[sound] - middle_s, code_m[sound])
        self._fitted.append(_Sample(middle_s + step_s, step_s, key, middle_m + LIGHT_M_S * step_s))


def _table(samples: list[_Sample]) -> tuple[Floats, Floats, Ints, Floats]:
    tags_s, steps_s, keys, codes_m = zip(*samples, strict=True)
    if len({key.tobytes() for key in keys}) == 1:
        key, code_m = keys[0], np.array(codes_m)
    else:
        key, column = np.unique(np.concatenate(keys), return_inverse=True)
        code_m = np.full((len(samples), len(key)), np.nan)
        code_m[np.repeat(np.arange(len(samples)), list(map(len, keys))), column] = np.concatenate(codes_m)
    stepped_s = np.array(steps_s)
    code_m[np.abs(code_m) > _MAX_CODE_M] = np.nan
    return np.array(tags_s) - stepped_s, stepped_s, key, code_m - LIGHT_M_S * stepped_s[:, None]


def _parabola_at_zero(time_s: Floats, code_m: Floats) -> Floats:
    """Per column; NaN where a third of the samples is missing or one is grossly wrong."""
    design = np.vander(time_s, 3, increasing=True)
    origin_m = np.fmax.reduce(code_m)
    code_m = code_m - origin_m
    terms = np.linalg.solve(design.T @ design, design.T) @ code_m
    present = ~np.isnan(code_m)
    count = present.sum(axis=0)
    if (gappy := (count < len(time_s)) & (3 * count >= 2 * len(time_s))).any():
        weighted = design.T * present.T[gappy, None]
        sums = weighted @ np.nan_to_num(code_m.T[gappy, :, None])
        terms[:, gappy] = np.linalg.solve(weighted @ design, sums)[..., 0].T
    worst_m = np.fmax.reduce(np.abs(code_m - design @ terms))
    return np.where(worst_m < GROSS_ERROR_M, origin_m + terms[0], np.nan)


def _stored(sample: _Sample) -> StoredSample:
    key, code_m = sample.key.astype("<i4").tobytes(), sample.code_m.astype("<f8").tobytes()
    return StoredSample(sample.tag_s, sample.stepped_s, key, code_m)


def _restored(stored: StoredSample) -> _Sample:
    key, code_m = np.frombuffer(stored.key, "<i4"), np.frombuffer(stored.code_m, "<f8")
    if len(key) != len(code_m):
        raise ValueError("the running track has more signals than codes, or fewer")
    return _Sample(stored.tag_s, stored.stepped_s, key.astype(np.intp), code_m)
