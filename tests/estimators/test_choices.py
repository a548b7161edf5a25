"""Which phases serve a code, and which codes define a system's time."""

from collections import Counter

import pytest

from triblue.estimators.arcs.phase_pairs import SignalState, choose_pairs
from triblue.estimators.blue.reference_pairs import Pair, ReferencePairs, two_band_pair
from triblue_drivers.signals import SYSTEMS, signal_id


@pytest.mark.parametrize(
    ("system", "signals", "pairs"),
    [
        ("G", "1C 2W", "1C/2W 2W/1C"),
        ("G", "1C 1w 2L 2W 5Q", "1C/5Q 1C/5Q 2L/1C 2W/1C 5Q/1C"),
        ("G", "1C 5Q", "1C/5Q 5Q/1C"),
        ("G", "2L 5Q", "2L/5Q 5Q/2L"),
        ("G", "1C 2w", "1C None"),
        ("E", "1C 7Q", "1C/7Q 7Q/1C"),
        ("E", "5Q 6C", "5Q/6C 6C/5Q"),
        ("R", "1C 2C 3Q", "1C/2C 2C/1C 3Q/1C"),
        ("C", "1P 2I", "1P 2I"),
    ],
)
def test_phase_pairs(system, signals, pairs):
    """A small letter is a code with no phase."""
    states = tuple(SignalState(signal_id(name.upper()), True, name.isupper()) for name in signals.split())
    assert " ".join(str(pair.name) for pair in choose_pairs(SYSTEMS.index(system), states)) == pairs


def on_satellites(signals, satellites=8):
    return Counter(dict.fromkeys(signals.split(), satellites))


@pytest.mark.parametrize(
    ("system", "signals", "pair"),
    [
        ("G", "1C 1W 2L 2W 5Q", "1W/2W"),
        ("G", "1C 2X 2W 5X", "1C/2W"),
        ("G", "1C 1W 2L", "1C/2L"),
        ("G", "1C 5Q", "1C/5Q"),
        ("G", "1C", "1C"),
        ("E", "1C 5Q 6C 7Q 8Q", "1C/5Q"),
        ("E", "1C 7Q", "1C/7Q"),
        ("E", "5Q 6C", "5Q"),
        ("E", "5Q 7Q", "7Q"),
        ("C", "2I 5P", "2I"),
        ("C", "2I 7D", "2I"),
        ("C", "1P 5P", "1P/5P"),
        ("C", "1P 2I 5P 6I 7I", "2I/6I"),
        ("C", "1P 2I", "2I"),
    ],
)
def test_reference_pairs(system, signals, pair):
    pairs = ReferencePairs()
    pairs.review(system, on_satellites(signals), 0, 0.0)
    assert str(pairs.by_system[system]) == pair


@pytest.mark.parametrize(
    ("system", "signals", "pair"),
    [
        ("E", "1C 6C", "1C/6C"),
        ("E", "5Q 6C", "6C/5Q"),
        ("C", "1P 2I 5P", "1P/5P"),
        ("C", "1P 2I", "None"),
        ("E", "5Q 7Q", "None"),
    ],
)
def test_where_group_delays_cancel_any_two_bands_are_a_pair(system, signals, pair):
    assert str(two_band_pair(system, signals.split())) == pair


def test_a_stored_pair_on_one_band_is_dropped():
    assert ReferencePairs({"E": Pair("7Q", "5Q"), "G": Pair("1C", "1C")}).by_system == {"G": Pair("1C", "1C")}


def test_one_satellite_does_not_change_the_pair():
    pairs = ReferencePairs({"G": Pair("1C", "2W")})
    assert not pairs.review("G", on_satellites("1C 2W") + on_satellites("1W", 1), 8, 0.0)
    assert pairs.review("G", on_satellites("1C 1W 2W"), 8, 1.0)


def test_a_worse_pair_takes_over_only_when_the_better_has_stopped_serving():
    pairs, left = ReferencePairs({"G": Pair("1W", "2W")}), on_satellites("1C 2L")
    assert not any(pairs.review("G", left, 6, time_s) for time_s in (0.0, 1000.0))
    assert [pairs.review("G", left, 1, time_s) for time_s in (2000.0, 2030.0, 2061.0)] == [False, False, True]


def test_a_lost_band_does_not_quietly_become_a_modelled_ionosphere():
    pairs = ReferencePairs({"G": Pair("1C", "2W")})
    changed = [pairs.review("G", on_satellites("1C"), 0, time_s) for time_s in (0.0, 600.0, 3700.0)]
    assert changed == [False, False, True]
