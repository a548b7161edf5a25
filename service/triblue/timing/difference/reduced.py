"""The reduced table: codes and phases less the modelled range, for one epoch of a link or many of a file.

A column is a satellite and signal. Two receivers seldom track the very same signals, so their codes are
compared by CGGTTS code, under which 2L and 2X are one, and their phases by band.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from triblue.geometry.site import Position
from triblue.geometry.tide import tide_range_m
from triblue.timing.codes import CODES, code_of, reference_pair
from triblue.timing.difference.table import NO_IODE, Table
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import (
    IDS_PER_BAND,
    NS_PER_M,
    SATELLITE_NAMES,
    SIGNAL_NAMES,
    SYSTEMS,
    band_of,
    carrier_frequency_hz,
    make_key,
    satellite_of,
    signal_id,
    signal_of,
    system_of,
)

_NO_CODE = -1
# By system and signal: the preferred signal of its CGGTTS code, and its own place in that order.
_PREFERRED = np.full((len(SYSTEMS), len(SIGNAL_NAMES)), _NO_CODE)
_RANK = np.zeros_like(_PREFERRED)
for _system, _codes in CODES.items():
    for _code in _codes.values():
        _ids = [signal_id(signal) for signal in _code.signals]
        _PREFERRED[SYSTEMS.index(_system), _ids] = _ids[0]
        _RANK[SYSTEMS.index(_system), _ids] = range(len(_ids))


def has_cggtts_code(key: Ints) -> Bools:
    """Only these signals give a time."""
    known: Bools = _PREFERRED[system_of(key), signal_of(key)] != _NO_CODE
    return known


class Reduced(NamedTuple):
    """Of one receiver, or A less B. After the first two, arrays are [epoch, column], and missing is NaN."""

    time_s: Floats  # GPS seconds since 1980
    key: Ints  # of each column, in rising order
    signal: Floats  # the id of the signal that gave the value; in a difference, a key of A's and B's
    code_ns: Floats  # less the group delay and the station's delays too
    variance_ns2: Floats  # of the code's noise and multipath, as measured
    phase_ns: Floats
    arc_s: Floats
    elevation_deg: Floats
    azimuth_deg: Floats
    iode: Floats
    model_shift_ns: Floats  # added to code or phase, it takes out the jumps of the model

    @property
    def carriers_hz(self) -> Floats:
        return carrier_frequency_hz(self.key, np.full(len(self.key), np.nan))

    def epochs(self, rows: Bools | Ints | slice) -> "Reduced":
        time_s, key, *fields = self
        return Reduced(time_s[rows], key, *(field[rows] for field in fields))

    def columns(self, wanted: Bools | Ints) -> "Reduced":
        time_s, key, *fields = self
        return Reduced(time_s, key[wanted], *(field[:, wanted] for field in fields))

    def with_codes(self) -> "Reduced":
        """The columns that have a code at some epoch."""
        return self.columns(np.flatnonzero(np.isfinite(self.code_ns).any(axis=0)))

    def by_system(self) -> dict[str, "Reduced"]:
        systems = system_of(self.key)
        return {SYSTEMS[system]: self.columns(systems == system) for system in sorted(set(systems.tolist()))}

    def above(self, mask_deg: float) -> "Reduced":
        """An unknown elevation passes: on a zero baseline there are times without directions."""
        low = np.where(self.elevation_deg < mask_deg, np.nan, 0.0)
        return self._replace(code_ns=self.code_ns + low, phase_ns=self.phase_ns + low)

    def without_tide(self, position_m: Position) -> "Reduced":
        """Takes the solid tide off one receiver's phases. The codes keep it, as they do in CGGTTS."""
        time_s = float(self.time_s[0]) if len(self.time_s) == 1 else self.time_s
        tide_m = tide_range_m(position_m, time_s, self.elevation_deg, self.azimuth_deg)
        return self._replace(phase_ns=self.phase_ns - NS_PER_M * np.where(np.isnan(tide_m), 0.0, tide_m))

    def by_code(self) -> "Reduced":
        """A column per satellite and CGGTTS code, filled at each epoch from the best signal that is there."""
        rank = _RANK[system_of(self.key), signal_of(self.key)]
        return self._merged(_code_key(self.key), rank, np.isfinite(self.code_ns))

    def by_band(self, other_key: Ints) -> "Reduced":
        """A column per satellite and band. A signal whose code the other receiver has too comes first."""
        band_key = make_key(satellite_of(self.key), band_of(self.key) * IDS_PER_BAND)
        lacking = ~np.isin(_code_key(self.key), _code_key(other_key))
        return self._merged(band_key, lacking, 2 * np.isfinite(self.phase_ns) + np.isfinite(self.code_ns))

    def less(self, other: "Reduced") -> "Reduced":
        """For the columns that both have. Their rows must be of the same instants."""
        _, in_a, in_b = np.intersect1d(self.key, other.key, assume_unique=True, return_indices=True)
        a, b = self.columns(in_a), other.columns(in_b)
        return Reduced(
            time_s=a.time_s,
            key=a.key,
            signal=make_key(a.signal.astype(np.intp), b.signal.astype(np.intp)).astype(float),
            code_ns=a.code_ns - b.code_ns,
            variance_ns2=a.variance_ns2 + b.variance_ns2,
            phase_ns=a.phase_ns - b.phase_ns,
            arc_s=np.minimum(a.arc_s, b.arc_s),
            elevation_deg=np.minimum(a.elevation_deg, b.elevation_deg),
            azimuth_deg=b.azimuth_deg,
            iode=np.where(a.iode == b.iode, a.iode, np.nan),
            model_shift_ns=a.model_shift_ns - b.model_shift_ns,
        )

    def code_names(self) -> list[str]:
        """The CGGTTS code of each column."""
        return [_code_name(key) for key in self.key.tolist()]

    def signals_in_use(self) -> set[tuple[str, str]]:
        """Each CGGTTS code with each signal that gave it a value, as (L2C, G2X). Call it on `by_code`."""
        keys = make_key(satellite_of(self.key), self.signal.astype(np.intp))[np.isfinite(self.code_ns)]
        return {_code_and_signal(key) for key in set(keys.tolist())}

    def reference_pair(self) -> tuple[str, str] | None:
        """Of `by_code` of one system."""
        codes = self.with_codes()
        return (
            reference_pair(SYSTEMS[system_of(codes.key[0])], codes.code_names()) if len(codes.key) else None
        )

    def by_satellite_and_code(self) -> tuple[tuple[str, ...], tuple[str, ...], Floats, Floats]:
        """Of `by_code` of one system: their names, then codes and variances as [epoch, satellite, code]."""
        satellites, row = np.unique(satellite_of(self.key), return_inverse=True)
        names = self.code_names()
        sats, codes = tuple(SATELLITE_NAMES[satellites].tolist()), tuple(sorted(set(names)))
        column = [codes.index(name) for name in names]
        time_ns, variance_ns2 = np.full((2, len(self.time_s), len(sats), len(codes)), np.nan)
        time_ns[:, row, column], variance_ns2[:, row, column] = self.code_ns, self.variance_ns2
        return sats, codes, time_ns, variance_ns2

    def tables(self, times: Sequence[GpsTime]) -> Iterator[Table | None]:
        """Of `by_code` of one system: the codes of each epoch, None where it has none."""
        sats, codes, time_ns, variance_ns2 = self.by_satellite_and_code()
        if not sats:
            yield from [None] * len(times)
            return
        first = np.flatnonzero(np.diff(satellite_of(self.key), prepend=-1))
        elevation_deg, azimuth_deg, iode = (
            np.fmax.reduceat(field, first, axis=1)
            for field in (self.elevation_deg, self.azimuth_deg, self.iode)
        )
        iode = np.where(np.isnan(iode), NO_IODE, iode).astype(np.int64)
        for time, *fields in zip(times, time_ns, variance_ns2, elevation_deg, azimuth_deg, iode, strict=True):
            yield Table(time, sats[0][0], sats, codes, *fields).where()

    def _merged(self, group_key: Ints, rank: Ints | Bools, worth: Ints | Bools) -> "Reduced":
        """One column per group: at each epoch that of the most `worth`, and of those the lowest `rank`."""
        order = np.lexsort((rank, group_key))
        key, first, count = np.unique(group_key[order], return_index=True, return_counts=True)
        if len(key) == len(order):
            return self.columns(order)._replace(key=key)
        # A row per rank. A group with fewer columns repeats its last one.
        candidates = order[first + np.minimum(np.arange(count.max())[:, None], count - 1)]
        column = candidates[worth[:, candidates].argmax(axis=1), np.arange(len(key))]
        place = column + np.arange(len(self.time_s))[:, None] * len(self.key)
        return Reduced(self.time_s, key, *(field.take(place) for field in self[2:]))


def carrier_difference(a: Reduced, b: Reduced) -> Reduced:
    """A less B on each band that both have."""
    return a.by_band(b.key).less(b.by_band(a.key))


def _code_key(key: Ints) -> Ints:
    return make_key(satellite_of(key), _PREFERRED[system_of(key), signal_of(key)])


def _code_name(key: int) -> str:
    return _code_and_signal(key)[0]


@lru_cache(maxsize=4096)
def _code_and_signal(key: int) -> tuple[str, str]:
    system, signal = SYSTEMS[system_of(key)], str(SIGNAL_NAMES[signal_of(key)])
    code = code_of(system, signal)
    assert code
    return code, system + signal
