"""A TICC with either firmware and its menu's options, beside a receiver with a sawtooth of 21 ns."""

import random
from itertools import product

import pytest

from tests.counter.bench import play
from tests.support.counter_data import Arrival, in_order, time_pulse
from tests.support.ticc import PS_PER_S, Ticc

SECONDS, TOW_S, CLOCK_PS, TICK_PS = 80, 1000, 50_000, 21_000


def sawtooth_ps(second, step_ps):
    return second * step_ps % TICK_PS - TICK_PS // 2


def sent(ticc, *, lab_ps=PS_PER_S // 3, clock_ps=CLOCK_PS, step_ps=6100, channels=(0, 1), lost=()):
    """`lab_ps` is where in the TICC's second the lab's pulse comes. `lost` has seconds and channels."""
    noise, pulses = random.Random(1), []
    arrivals = [Arrival(0.5, "counter", ticc.banner() + ticc.heading())]
    for second in range(1, SECONDS):
        announced = time_pulse(2400, (TOW_S + second) * 1000, sawtooth_ps(second, step_ps))
        arrivals.append(Arrival(second - 0.95, "receiver", announced))
        reading_ps = clock_ps - sawtooth_ps(second, step_ps) + round(noise.gauss(0, 100))
        pulses += [(second * PS_PER_S + channel * reading_ps, channel, second) for channel in channels]
    for time_ps, channel, second in sorted(pulses):
        if (second, channel) not in lost:
            printed = ticc.pulse(channel, lab_ps + time_ps)
            at_s = (time_ps - clock_ps) / PS_PER_S + 0.005
            arrivals += [Arrival(at_s, "counter", line) for line in printed.splitlines(keepends=True)]
    return in_order(arrivals)


def corrected_ns(outcome):
    return [each["corrected_ns"] for each in outcome.pulses if each["corrected_ns"] is not None]


def assert_right(outcome, at_least, clock_ps=CLOCK_PS, within_ns=0.5):
    found_ns = corrected_ns(outcome)
    assert len(found_ns) >= at_least
    assert found_ns == pytest.approx([clock_ps / 1000] * len(found_ns), abs=within_ns)


@pytest.mark.parametrize("firmware", [2020, 2025])
@pytest.mark.parametrize("mode", ["timestamp", "interval", "timelab"])
@pytest.mark.parametrize("clock_ps", [CLOCK_PS, -CLOCK_PS, -PS_PER_S // 10], ids=["after", "before", "0.9 s"])
@pytest.mark.parametrize("lost", [(), [(3, 0)], [(3, 1)], [(40, 0)]], ids=["whole", "A", "B", "A later"])
def test_each_mode_gives_the_clock_also_once_a_lost_pulse_has_split_the_pairs(firmware, mode, clock_ps, lost):
    outcome = play(sent(Ticc(firmware, mode), clock_ps=clock_ps, lost=lost))
    assert_right(outcome, SECONDS - 8, clock_ps)
    assert outcome.caveats == ""


@pytest.mark.parametrize("firmware", [2020, 2025])
@pytest.mark.parametrize(
    "options",
    [{"names": "LG"}, {"names": "BA"}, {"names": "01"}, {"wrap_digits": 1}, {"decimals": 12}],
    ids=str,
)
def test_the_menus_options_change_nothing(firmware, options):
    assert_right(play(sent(Ticc(firmware, **options))), SECONDS - 6)


def test_renamed_channels_are_taken_in_their_order_if_the_banner_was_missed():
    arrivals = [each for each in sent(Ticc(names="CD")) if b"#" not in each.data or each.port == "receiver"]
    assert_right(play(arrivals), SECONDS - 20)


@pytest.mark.parametrize("mode", ["timestamp", "interval"])
@pytest.mark.parametrize(("decimals", "step_ns"), [(8, 10), (7, 100)])
def test_few_decimals_give_readings_and_a_caveat(mode, decimals, step_ns):
    outcome = play(sent(Ticc(2025, mode, decimals=decimals)))
    assert_right(outcome, SECONDS - 6, within_ns=step_ns + 0.5)
    assert "more decimal places" in outcome.caveats


def test_a_line_that_has_lost_digits_is_no_reading():
    arrivals = sent(Ticc(mode="interval"))
    at = next(at for at, each in enumerate(arrivals) if each.port == "counter" and each.at_s > 40)
    arrivals[at] = arrivals[at]._replace(data=b"0.0000000 TI(A->B)\r\n")
    assert_right(play(arrivals), SECONDS - 6)


@pytest.mark.parametrize("firmware", [2020, 2025])
def test_period_mode_is_named(firmware):
    outcome = play(sent(Ticc(firmware, "period")))
    assert corrected_ns(outcome) == []
    assert "check its mode" in outcome.caveats


@pytest.mark.parametrize("firmware", [2020, 2025])
@pytest.mark.parametrize("edge_ps", [PS_PER_S, PS_PER_S // 2])
@pytest.mark.parametrize("channels", [(0, 1), (1,)], ids=["two channels", "one"])
def test_a_stamp_that_crosses_the_ticcs_second_stays_with_its_pulse(firmware, edge_ps, channels):
    outcome = play(sent(Ticc(firmware), lab_ps=edge_ps - CLOCK_PS, channels=channels))
    assert_right(
        outcome, SECONDS - 6, CLOCK_PS if 0 in channels else round(corrected_ns(outcome)[0], -6) * 1000
    )


def late_from(arrivals, start_s, lag_s, end_s=SECONDS):
    return in_order(
        each._replace(at_s=each.at_s + lag_s)
        if each.port == "counter" and start_s < each.at_s < end_s
        else each
        for each in arrivals
    )


def test_stamps_that_begin_to_come_late_are_placed_by_their_count():
    assert_right(play(late_from(sent(Ticc()), 45.5, 1)), SECONDS - 6)


@pytest.mark.parametrize(("step_ps", "lag_s"), [(10_400, 1), *product([2500, 6100, 15_000], [1, 2])])
def test_intervals_that_begin_to_come_late_are_null_and_the_cause_is_named(step_ps, lag_s):
    outcome = play(late_from(sent(Ticc(mode="interval"), step_ps=step_ps), 40.5, lag_s))
    assert_right(outcome, 38)
    assert "another second" in outcome.caveats


def test_intervals_count_again_once_they_are_punctual():
    outcome = play(late_from(sent(Ticc(mode="interval")), 35.5, 1, end_s=42.5))
    assert_right(outcome, SECONDS - 20)
    assert outcome.caveats == ""
