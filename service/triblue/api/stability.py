"""TDEV and ADEV of a caller's own series, by the rule that `compare` and the dashboard use."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from triblue.timing.stability import StabilityPoint, stability
from triblue_drivers.arrays import Floats
from triblue_drivers.errors import InputError


class Tdev(NamedTuple):
    tau_s: Floats
    tdev_ns: Floats


class Adev(NamedTuple):
    tau_s: Floats
    adev: Floats


def tdev(time_s: ArrayLike, difference_ns: ArrayLike) -> Tdev:
    """The time deviation at 1, 2, 4, ... times the usual spacing, as far as the points allow.

    `time_s` is each point's time, or their even spacing. NaN, masked and missing points are gaps.
    """
    points = [point for point in _points(time_s, difference_ns) if point.tdev_ns is not None]
    return Tdev(np.array([point.tau_s for point in points]), np.array([point.tdev_ns for point in points]))


def adev(time_s: ArrayLike, difference_ns: ArrayLike) -> Adev:
    """The overlapping Allan deviation, from the same arguments as `tdev`."""
    points = [point for point in _points(time_s, difference_ns) if point.adev is not None]
    return Adev(np.array([point.tau_s for point in points]), np.array([point.adev for point in points]))


def _points(time_s: ArrayLike, difference_ns: ArrayLike) -> list[StabilityPoint]:
    try:
        times_s, values_ns = _numbers(time_s, "s"), _numbers(difference_ns, "ns")
    except (TypeError, ValueError) as error:
        raise InputError(f"times and differences must be numbers: {error}") from None
    if values_ns.ndim != 1:
        raise InputError("give the times or their spacing first, and then one row of differences in ns")
    if times_s.ndim == 0:
        if not times_s > 0:
            raise InputError(f"the spacing must be a positive number of seconds, not {times_s}")
        times_s = times_s * np.arange(len(values_ns))
    if times_s.shape != values_ns.shape or not np.isfinite(times_s).all():
        raise InputError(f"each of the {len(values_ns)} differences needs one time, and none may be missing")
    return stability(times_s, values_ns)


def _numbers(values: ArrayLike, unit: Literal["s", "ns"]) -> Floats:
    """Dates and durations have their own unit, and a masked value is missing. A plain cast ignores both."""
    array = np.asarray(values)
    if array.dtype.kind == "M":
        array = array - array.min()
    numbers = array / np.timedelta64(1, unit) if array.dtype.kind == "m" else array.astype(float)
    return np.where(np.ma.getmask(values), np.nan, numbers)
