import math

import pytest

from triblue.payloads.rounding import rounded


def test_a_result_keeps_the_digits_that_were_asked_for():
    assert rounded(-253_573.24849) == -253_573.248
    assert rounded(1.23456789e-13, 18) == 1.23457e-13


@pytest.mark.parametrize("value", [None, math.nan, math.inf, -1e308])
def test_what_is_no_number_or_beyond_one_is_null(value):
    assert rounded(value) is None
