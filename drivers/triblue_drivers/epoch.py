"""One instant's measurements: a struct of arrays with one row per satellite and signal."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import SATELLITE_NAMES, SIGNAL_NAMES, satellite_of, signal_of

# Bits of Epoch.flags. The first two are RINEX's loss-of-lock bits.
SLIP = 1  # the receiver lost the phase since this signal's previous valid phase
HALF_CYCLE_UNRESOLVED = 2
HALF_CYCLE_APPLIED = 4  # information only: the correction is in the phase already

# Exclusive bounds on the size of code, phase, Doppler and C/N0. The code's allows for three seconds of clock
# offset, and the phase's for years of drift. Only a Doppler can really be zero.
_MIN_SIZE = np.array([0.0, 0.0, -1.0, 0.0])
_MAX_SIZE = np.array([1e9, 1e12, 1e6, 100.0])


@dataclass(slots=True)
class Epoch:
    """Rows are sorted by `key` and unique. Missing is NaN. Signs are those of RINEX.

    `time` is the receiver's own tag on the GPS scale, not rounded. Readers must not write to the arrays:
    a decoder may share them between epochs.
    """

    time: GpsTime
    key: Ints
    frequency_hz: Floats
    pseudorange_m: Floats
    phase_cyc: Floats
    doppler_hz: Floats
    cn0_dbhz: Floats
    flags: NDArray[np.uint8]

    @property
    def sat(self) -> NDArray[np.str_]:
        """RINEX 3 satellite names, such as `G07`."""
        return SATELLITE_NAMES[satellite_of(self.key)]

    @property
    def signal(self) -> NDArray[np.str_]:
        """RINEX 3 signal names, such as `1C`."""
        return SIGNAL_NAMES[signal_of(self.key)]


def measurable(values: Floats) -> Floats:
    """`values` with NaN for what no receiver can measure. The first axis is code, phase, Doppler and C/N0."""
    size, by_kind = np.abs(values), (-1, *[1] * (values.ndim - 1))
    return np.where((size > _MIN_SIZE.reshape(by_kind)) & (size < _MAX_SIZE.reshape(by_kind)), values, np.nan)


def unique_order(key: Ints) -> Ints:
    """Row indices that sort `key`, keeping the first of rows that repeat one."""
    order = key.argsort(kind="stable")
    ordered = key[order]
    repeats = ordered[1:] == ordered[:-1]
    return order[np.append(True, ~repeats)] if repeats.any() else order
