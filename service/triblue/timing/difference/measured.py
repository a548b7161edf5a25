"""Many epochs of one receiver as whole arrays, and their reduction by the modelled ranges."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from triblue.config.settings import DelaySettings
from triblue.estimators.arcs.tracker import Arcs
from triblue.geometry.code_correction import BANDS, CodeCorrection
from triblue.geometry.path import TYPICAL_RANGE_M
from triblue.geometry.site import Position
from triblue.geometry.sky import Sky, choice_time_s
from triblue.timing.clock.model_shifts import ModelShifts
from triblue.timing.difference.noise import whole_arc_variance_m2
from triblue.timing.difference.reduced import Reduced, has_cggtts_code
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch
from triblue_drivers.gnsstime import WEEK_S, GpsTime
from triblue_drivers.signals import LIGHT_M_S, NS_PER_M, satellite_of, signal_of


class Measured(NamedTuple):
    """After the first three, arrays are [epoch, column], and missing is NaN."""

    week: int
    tow_s: Floats  # may run past the week's end
    key: Ints  # of each column, in rising order
    code_m: Floats
    variance_m2: Floats
    phase_m: Floats
    arc_s: Floats

    @classmethod
    def of(cls, epochs: Sequence[Epoch], arcs_at: Mapping[GpsTime, Arcs]) -> "Measured":
        """The signals that can give a time. An epoch without arcs of its own takes the latest."""
        start = GpsTime(epochs[0].time.week, 0.0)
        tow_s = np.array([epoch.time.since(start) for epoch in epochs])
        key = np.unique(np.concatenate([epoch.key for epoch in epochs]))
        code_m, phase_cyc, carrier_hz, flags = _spread(
            key,
            [
                (epoch.key, epoch.pseudorange_m, epoch.phase_cyc, epoch.frequency_hz, epoch.flags)
                for epoch in epochs
            ],
        )
        flags = np.nan_to_num(flags).astype(np.uint8)
        phase_m = np.where(flags & HALF_CYCLE_UNRESOLVED, np.nan, phase_cyc * (LIGHT_M_S / carrier_hz))

        variance_m2 = arc_s = np.full_like(code_m, np.nan)
        if rows := [row for row, epoch in enumerate(epochs) if epoch.time in arcs_at]:
            arcs = [arcs_at[epochs[row].time] for row in rows]
            cmc_m, number, age_s = _spread(
                key, [(arc.layout.key, arc.cmc_m, arc.number, arc.age_s) for arc in arcs]
            )
            latest = np.maximum(np.searchsorted(rows, np.arange(len(epochs)), side="right") - 1, 0)
            variance_m2 = whole_arc_variance_m2(cmc_m, number)[latest]
            arc_s = np.where(flags & SLIP, 0.0, age_s[latest] + (tow_s - tow_s[rows][latest])[:, None])
        wanted = has_cggtts_code(key)
        fields = np.where(code_m > 0, code_m, np.nan), variance_m2, phase_m, arc_s
        return cls(start.week, tow_s, key[wanted], *(field[:, wanted] for field in fields))

    @property
    def time_s(self) -> Floats:
        """GPS seconds since 1980."""
        return self.week * WEEK_S + self.tow_s

    @property
    def first_time(self) -> GpsTime:
        return GpsTime.normalised(self.week, float(self.tow_s[0]))

    @property
    def size_bytes(self) -> int:
        return 4 * self.code_m.nbytes

    def epochs(self, rows: Bools | Ints | slice) -> "Measured":
        week, tow_s, key, *fields = self
        return Measured(week, tow_s[rows], key, *(field[rows] for field in fields))

    def unmodelled(self, delays: DelaySettings) -> Reduced:
        """Less the station's delays alone. The ranges cancel between two receivers on one antenna."""
        no_group_delays_m = np.full((1, BANDS), np.nan)
        delay_m = CodeCorrection(delays).of(no_group_delays_m, np.zeros_like(self.key), self.key).delay_m
        unknown, zero = np.full_like(self.code_m, np.nan), np.zeros_like(self.code_m)
        return self.reduced(zero, delay_m, unknown, unknown, zero, zero)

    def reduced(
        self,
        modelled_m: Floats,
        delay_m: Floats,
        elevation_deg: Floats,
        azimuth_deg: Floats,
        iode: Floats,
        model_shift_m: Floats,
    ) -> Reduced:
        return Reduced(
            time_s=self.time_s,
            key=self.key,
            signal=np.broadcast_to(signal_of(self.key).astype(float), self.code_m.shape),
            code_ns=(self.code_m - modelled_m - delay_m) * NS_PER_M,
            variance_ns2=self.variance_m2 * NS_PER_M**2,
            phase_ns=(self.phase_m - modelled_m) * NS_PER_M,
            arc_s=self.arc_s,
            elevation_deg=elevation_deg,
            azimuth_deg=azimuth_deg,
            iode=iode,
            model_shift_ns=model_shift_m * NS_PER_M,
        )


def _spread(key: Ints, epochs: Sequence[tuple[NDArray[Any], ...]]) -> Floats:
    """From each epoch's keys and its arrays of values to an array [value, epoch, column]."""
    keys, *values = zip(*epochs, strict=True)
    row = np.repeat(np.arange(len(keys)), list(map(len, keys)))
    spread = np.full((len(values), len(keys), len(key)), np.nan)
    spread[:, row, key.searchsorted(np.concatenate(keys))] = [np.concatenate(parts) for parts in values]
    return spread


class RangeModel:
    """Takes the modelled ranges off one receiver's epochs, with the ephemerides that a live run would use."""

    def __init__(self, sky: Sky, *, with_shifts: bool = True) -> None:
        """Only a phase that is carried from epoch to epoch needs the model's shifts."""
        self._sky = sky
        self._shifts = ModelShifts([]) if with_shifts else None

    def reduce(self, measured: Measured, position_m: Position, delays: DelaySettings) -> Reduced:
        """`measured` has an epoch and a column at least."""
        satellites, first, of_column = np.unique(
            satellite_of(measured.key), return_index=True, return_inverse=True
        )
        longest_m = np.fmax.reduceat(measured.code_m, first, axis=1)
        no_code = np.where(np.isnan(longest_m), np.nan, 0.0)
        longest_m[np.isnan(longest_m)] = TYPICAL_RANGE_M
        modelled_m, elevation_deg, azimuth_deg, iode, shift_m = np.zeros((5, *longest_m.shape))
        delay_m, correction = np.zeros(measured.code_m.shape), CodeCorrection(delays)
        edges = np.flatnonzero(np.diff(choice_time_s(measured.time_s), prepend=np.nan, append=np.nan))
        for rows in (slice(*bounds) for bounds in pairwise(edges.tolist())):
            tow_s, code_m = measured.tow_s[rows], longest_m[rows]
            view = self._sky.look_along(measured.week, tow_s, satellites, code_m, position_m)
            modelled_m[rows], iode[rows] = view.modelled_m, np.where(view.iode < 0, np.nan, view.iode)
            elevation_deg[rows], azimuth_deg[rows] = view.elevation_deg, view.azimuth_deg
            delay_m[rows] = correction.of(view.group_delay_m, of_column, measured.key).delay_m
            if self._shifts:
                time = GpsTime(measured.week, tow_s[0])
                shift_m[rows] = self._shifts.update(time, satellites, code_m[0], view.at(0), position_m)
        of_satellites = elevation_deg, azimuth_deg, iode, shift_m
        return measured.reduced(
            (modelled_m + no_code)[:, of_column], delay_m, *(field[:, of_column] for field in of_satellites)
        ).without_tide(position_m)
