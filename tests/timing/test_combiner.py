"""A difference holds its reference pair by the rule that a receiver has."""

import pytest

from triblue.studies.compare.results import common_view
from triblue.timing.combination.combiner import Combiner
from triblue.timing.difference.table import Cell, make_table
from triblue_drivers.gnsstime import GpsTime

DELAYS_NS = {"L1C": 0.0, "L2P": 0.0, "L2C": 4.0, "L5C": -9.0}


def blue_ns(combiner, time_s, codes):
    cells = [
        Cell(f"G0{prn}", code, DELAYS_NS[code], 45.0, 1) for prn in range(1, 7) for code in codes.split()
    ]
    blue = combiner.combine(make_table(GpsTime(2400, time_s), "G", cells), short=False).get("blue")
    return blue and round(blue.time_ns.mean(), 2)


def test_the_level_stays_while_learned_signals_serve_for_a_pair_that_is_gone():
    combiner = Combiner("G")
    assert blue_ns(combiner, 0, "L1C L2P L2C") == 0
    assert {blue_ns(combiner, 30 * at, "L1C L2C") for at in range(1, 40)} == {0}
    assert combiner.reference == ("L1C", "L2P")


def test_a_worse_pair_waits_a_minute_and_a_better_one_takes_over_at_once():
    combiner = Combiner("G")
    blue_ns(combiner, 0, "L1C L2P")
    references = []
    for time_s in 30, 60, 90, 120:
        blue_ns(combiner, time_s, "L1C L5C")
        references.append(combiner.reference[1])
    assert references == ["L2P", "L2P", "L2P", "L5C"]
    assert blue_ns(combiner, 150, "L1C L2P L5C") == 0


@pytest.mark.parametrize("short", [False, True])
def test_a_comparisons_blue_does_not_follow_a_step_of_a_signal_outside_the_pair(short):
    tables = [
        make_table(
            GpsTime(2400, 960.0 * track),
            "G",
            [
                Cell(f"G0{prn}", code, delay_ns + 3.0 * (code == "L5C" and track > 4), 45.0, 1)
                for prn in range(1, 7)
                for code, delay_ns in DELAYS_NS.items()
            ],
        )
        for track in range(8)
    ]
    assert common_view(tables, short=short).means_ns["blue"] == pytest.approx([0] * 8, abs=0.1)
