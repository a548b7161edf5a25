import math

from triblue.studies.report.table import TextTable, number


def test_columns_are_as_wide_as_their_longest_cell():
    table = TextTable(["", "n", "note"], [["L1C", "1200", "a"], ["average", "7", "longer"]])
    assert table.text().splitlines() == [
        "            n    note",
        "L1C      1200       a",
        "average     7  longer",
    ]
    assert table.text(left=(0, 2), indent=" ").splitlines()[1] == " L1C      1200  a"


def test_a_cell_cannot_steer_the_terminal():
    assert TextTable(["", ""], [["a\x1b[2J", "b\nc"]]).text() == "a [2J  b c"


def test_a_missing_number_is_no_zero_and_zero_has_no_sign():
    assert [number(value, ".2f", "-") for value in (None, math.nan, -0.001)] == ["-", "-", "0.00"]
