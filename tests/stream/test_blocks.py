"""A block of epochs gives what its epochs give one at a time."""

import numpy as np
import pytest

from triblue_drivers.epoch import HALF_CYCLE_APPLIED, SLIP
from triblue_drivers.stream.lock import LockTimes, LockWatch


def watched(epochs, per_block):
    watch, flags = LockWatch(), []
    for start in range(0, len(epochs), per_block):
        keys, times_s, *rows = zip(*epochs[start : start + per_block], strict=True)
        phase_cyc, given, lock_s = map(np.concatenate, rows)
        flags += watch.flags(keys, times_s, phase_cyc, given, LockTimes.counted(lock_s, 0.0, 64.0)).tolist()
    return flags


@pytest.mark.parametrize("per_block", [1, 2, 5, 17, 40])
def test_a_slip_waits_through_a_long_outage_for_the_next_phase(per_block):
    def epoch(second):
        phase_cyc = np.nan if 3 <= second < 37 else 1.0
        lock_s = 60.0 if second == 4 else 64.0
        return np.array([7]), float(second), np.array([phase_cyc]), np.zeros(1, np.uint8), np.array([lock_s])

    assert watched([epoch(second) for second in range(40)], per_block) == [0] * 37 + [SLIP, 0, 0]


@pytest.mark.parametrize("per_block", [2, 3, 64, 500])
def test_signals_that_come_and_go_get_the_same_flags_in_blocks_of_any_size(per_block):
    random = np.random.default_rng(1)
    epochs = []
    for second in range(500):
        key = np.flatnonzero(random.random(12) < 0.7)
        phase_cyc = random.choice([np.nan, 1.0], len(key))
        flags = random.choice([0, SLIP, HALF_CYCLE_APPLIED], len(key), p=[0.96, 0.02, 0.02]).astype(np.uint8)
        lock_s = random.choice([0.0, 2.0, 64.0], len(key), p=[0.02, 0.04, 0.94])
        epochs.append((key, float(second), phase_cyc, flags, lock_s))
    one_by_one = watched(epochs, 1)
    assert 100 < sum(each & SLIP for each in one_by_one) < 1000
    assert watched(epochs, per_block) == one_by_one
