"""What counts as two bands, and the sums behind every RMS and correlation."""

import math

import numpy as np
import pytest

from triblue.estimators.bands import are_two_bands, can_remove_ionosphere, count_bands, frequency_hz
from triblue.estimators.sums import correlation, pair_sums, row_rms


@pytest.mark.parametrize(
    ("names", "bands"),
    [("L1 L2", 2), ("L2 L5", 2), ("E5a E5b", 1), ("B1I B1C", 1), ("E1 E5a E5 E5b", 2), ("E1 E6 E5b", 3)],
)
def test_close_carriers_are_one_band(names, bands):
    carriers_hz = [frequency_hz(name) for name in names.split()]
    assert count_bands(carriers_hz) == bands
    assert are_two_bands(max(carriers_hz), min(carriers_hz)) == (bands > 1)


@pytest.mark.parametrize(
    ("names", "enough"),
    [
        ("L1 L2", True),
        ("L1 L2 L5", True),
        ("E1 E6", True),
        ("L2 L5", False),
        ("E6 E5a", False),
        ("L1 L1", False),
    ],
)
def test_a_time_needs_carriers_that_are_far_apart(names, enough):
    assert can_remove_ionosphere(tuple(map(frequency_hz, names.split()))) == enough


def test_an_unknown_carrier_is_no_band():
    assert count_bands([frequency_hz("L1"), math.nan, frequency_hz("L1")]) == 1
    assert not are_two_bands(frequency_hz("L1"), math.nan)


def test_sums_add_up_and_leave_out_what_is_missing():
    errors = np.array([[1, -1, 2, np.nan], [2, -2, np.nan, 7], [np.nan] * 4])
    assert row_rms(errors) == pytest.approx([2**0.5, 19**0.5, np.nan], nan_ok=True)
    sums = pair_sums(errors[:, :1]) + pair_sums(errors[:, 1:])
    assert correlation(sums)[0] == pytest.approx([1, 1, np.nan], nan_ok=True)
    assert correlation(sums, min_count=3)[0] == pytest.approx([1, np.nan, np.nan], nan_ok=True)
