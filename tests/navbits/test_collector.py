"""Real pages, damaged, late or mixed."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.data import real
from tests.support.decoding import fed, frames_in, of_kind
from tests.support.made_frames import rawx, rawx_row, resealed
from triblue_drivers.ephemeris import Ephemeris, judge_health
from triblue_drivers.epoch import Epoch

GNSS_ID = {"G": 0, "E": 2, "C": 3, "R": 6}


@pytest.fixture(scope="module")
def pages_by_system():
    """For one satellite of each system: a time, the fewest pages that make its ephemeris, and that."""
    data = real("raw/ubx/f9p_75s_nav.ubx").read_bytes()
    frames, events, found = frames_in(data), fed(data)[1], {}
    time = of_kind(Epoch, events)[0].time
    for wanted in {each.sat[0]: each for each in of_kind(Ephemeris, events)}.values():
        identity = bytes([GNSS_ID[wanted.sat[0]], int(wanted.sat[1:])])
        pages = [frame for frame in frames if frame[2:4] == b"\x02\x13" and frame[6:8] == identity]
        for at in reversed(range(len(pages))):
            if ephemerides(time, *pages[:at], *pages[at + 1 :]) == [wanted]:
                del pages[at]
        found[wanted.sat[0]] = time, pages, wanted
    return found


def epoch_at(time):
    return rawx(time.tow_s, rawx_row(), week=time.week)


def ephemerides(time, *pages):
    return of_kind(Ephemeris, fed(epoch_at(time), *pages)[1])


def flipped(page, bit):
    damaged = bytearray(page)
    damaged[14 + bit // 8] ^= 1 << bit % 8
    return resealed(bytes(damaged))


@pytest.mark.parametrize("system", "ECR")
@given(data=st.data())
def test_a_wrong_bit_from_the_sky_never_makes_a_wrong_ephemeris(pages_by_system, system, data):
    """GPS is not here, because the receiver checks its parity."""
    time, pages, wanted = pages_by_system[system]
    at = data.draw(st.integers(0, len(pages) - 1))
    damaged = flipped(pages[at], data.draw(st.integers(0, 8 * (len(pages[at]) - 16) - 1)))
    assert ephemerides(time, *pages[:at], damaged, *pages[at + 1 :]) in ([], [wanted])
    assert ephemerides(time, *pages[:at], damaged, *pages[at + 1 :], *pages) == [wanted]


@pytest.mark.parametrize("system", "GECR")
def test_a_page_from_the_previous_pass_is_not_used(pages_by_system, system):
    time, (first, *rest), wanted = pages_by_system[system]
    assert ephemerides(time.plus(-30), first, epoch_at(time), *rest) == [wanted]
    assert ephemerides(time.plus(-43_200), first, epoch_at(time), *rest) == []


def test_gps_subframes_of_two_issues_are_not_joined(pages_by_system):
    time, pages, _ = pages_by_system["G"]
    lowest_issue_bit = 2 * 32 + 22  # in subframe 2
    mixed = [flipped(page, lowest_issue_bit) if page[19] & 7 == 2 else page for page in pages]
    assert mixed != pages
    assert ephemerides(time, *mixed) == []


@pytest.mark.parametrize("system", "ER")
def test_pages_under_another_satellites_number_are_refused(pages_by_system, system):
    time, pages, _ = pages_by_system[system]
    assert ephemerides(time, *(resealed(page[:7] + bytes([page[7] + 1]) + page[8:]) for page in pages)) == []


def test_qzss_is_healthy_with_only_one_of_its_two_l1_signals():
    usable = [health for health in (0, 1, 16, 8, 32) if judge_health("J02", health, 2.0)["healthy"]]
    assert usable == [0, 1, 16]
    assert not judge_health("G02", 1, 2.0)["healthy"]


def test_a_change_of_health_among_repeated_pages_is_given_at_once(pages_by_system):
    time, pages, wanted = pages_by_system["G"]
    highest_health_bit = 2 * 32 + 13  # in subframe 1
    (unhealthy,) = (flipped(page, highest_health_bit) for page in pages if page[19] & 7 == 1)
    found = ephemerides(time, *pages, *pages, unhealthy, unhealthy, *pages)
    assert [(each.iode, each.healthy) for each in found] == [
        (wanted.iode, is_so) for is_so in (True, False, True)
    ]
