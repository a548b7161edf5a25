"""A real TICC and a real ZED-F9T, with their real times of arrival, and with what goes wrong on a line."""

from functools import cache

import pytest

from tests.counter.bench import play
from tests.support.counter_data import in_order, recorded, tdev_1s_ns, with_drops, with_stalls
from tests.support.data import real
from triblue_drivers.events import Notice, NoticeWithdrawn

BOTH = "counter", "receiver"


@cache
def whole(mode):
    return recorded(real("counter"), mode)


def ten_minutes(mode):
    return whole(mode)[:1200]


@cache
def undisturbed(mode):
    return play(ten_minutes(mode))


def share_corrected(outcome):
    return sum(each["corrected_ns"] is not None for each in outcome.pulses) / 600


def test_the_sawtooth_takes_the_tdev_from_nanoseconds_to_a_sixth_of_one():
    outcome = play(whole("one channel"))
    assert sum(each["corrected_ns"] is not None for each in outcome.pulses) >= 3845
    assert tdev_1s_ns(outcome.pulses, "interval_ns") == pytest.approx(1.77, abs=0.01)
    assert tdev_1s_ns(outcome.pulses, "corrected_ns") == pytest.approx(0.17, abs=0.01)
    assert outcome.notices == []
    assert "arbitrary offset" in outcome.caveats
    assert "follows UTC" in outcome.caveats


@pytest.mark.parametrize(("mode", "offset_ns"), [("timestamps", 0), ("scpi", 0), ("receiver first", -1000)])
def test_every_form_of_line_gives_the_same_readings(mode, offset_ns):
    expected = {second: each + offset_ns for second, each in undisturbed("interval").intervals_ns.items()}
    assert len(expected) >= 599
    assert undisturbed(mode).intervals_ns == pytest.approx(expected, abs=1e-4)


FAULTS = {
    "a tenth of all lines lost": (lambda sent: with_drops(sent, 0.1), 0.75),
    "the counter stalls": (lambda sent: with_stalls(sent, 6.5, 47.3), 0.95),
    "the counter stalls briefly": (lambda sent: with_stalls(sent, 0.9, 7.37), 0.95),
    "the counter stalls for long": (lambda sent: with_stalls(sent, 25, 97.3), 0.7),
    "the receiver stalls": (lambda sent: with_stalls(sent, 12, 47.3, ["receiver"]), 0.95),
    "the host stalls": (lambda sent: with_stalls(sent, 20, 97.3, BOTH), 0.75),
    "stalls and losses": (lambda sent: with_stalls(with_drops(sent, 0.1), 4.2, 31.7), 0.65),
    "a backlog at the start": (
        lambda sent: [each._replace(at_s=max(each.at_s, sent[80].at_s)) for each in sent],
        0.9,
    ),
    "a slow receiver's port": (
        lambda sent: in_order(
            each._replace(at_s=each.at_s + 0.5 * (each.port == "receiver")) for each in sent
        ),
        0.99,
    ),
}


@pytest.mark.parametrize("mode", ["interval", "timestamps", "one channel"])
@pytest.mark.parametrize("fault", FAULTS)
def test_no_fault_of_a_line_puts_a_reading_on_the_wrong_second(mode, fault):
    disturb, share = FAULTS[fault]
    outcome = play(disturb(ten_minutes(mode)))
    assert outcome.intervals_ns.items() - undisturbed(mode).intervals_ns.items() == set()
    assert share_corrected(outcome) >= share
    assert tdev_1s_ns(outcome.pulses, "corrected_ns") < 0.25
    assert all((each["corrected_ns"] is None) != (each["reason"] is None) for each in outcome.pulses)
    seconds = [each["gps_tow_s"] for each in outcome.pulses]
    assert seconds == list(range(int(seconds[0]), int(seconds[-1]) + 1))


def test_a_recording_may_be_played_faster_than_it_was_made():
    start_s = ten_minutes("interval")[0].at_s
    outcome = play([each._replace(at_s=(each.at_s - start_s) / 4) for each in ten_minutes("interval")])
    assert outcome.intervals_ns.items() <= undisturbed("interval").intervals_ns.items()
    assert share_corrected(outcome) > 0.95


def test_a_ticc_that_pairs_each_pulse_with_the_labs_next_one_is_a_second_late():
    def late(each):
        return each._replace(
            at_s=each.at_s + 1, data=b"%.12f TI(A->B)\r\n" % (float(each.data.split()[0]) - 1)
        )

    outcome = play(
        in_order(late(each) if each.port == "counter" else each for each in ten_minutes("interval"))
    )
    assert outcome.intervals_ns == pytest.approx(undisturbed("interval").intervals_ns, abs=1e-3)


def test_swapped_inputs_are_named_and_give_no_value():
    outcome = play(ten_minutes("swapped"))
    assert "swapped" in outcome.caveats
    assert "swapped" in outcome.notices[-1].message
    assert all("swapped" in each["reason"] for each in outcome.pulses[15:])


@pytest.mark.parametrize("late_s", [-1, 1, 2, 18])
def test_readings_of_another_second_are_named(late_s):
    sent = [
        each._replace(at_s=each.at_s + late_s * (each.port == "counter")) for each in ten_minutes("interval")
    ]
    caveats = play(in_order(sent)).caveats
    assert ("does not lower" if late_s == 18 else "are of another second: ") in caveats


def test_a_silent_counter_is_named_until_it_is_back():
    sent = [
        each
        for at, each in enumerate(ten_minutes("interval"))
        if each.port == "receiver" or not 200 < at < 400
    ]
    outcome = play(sent)
    given, withdrawn = outcome.notices
    assert (type(given), type(withdrawn), given.message) == (Notice, NoticeWithdrawn, withdrawn.message)
    assert "silent" in given.message
    assert all(
        each["corrected_ns"] is None and "silent" in each["reason"] for each in outcome.pulses[101:199]
    )
    assert "silent" in play(sent[:280]).caveats
    assert "silent" not in outcome.caveats


def test_a_counter_that_measures_something_else_is_named():
    sent = [
        each._replace(data=b"+1.0E+007\n") if each.port == "counter" else each for each in whole("scpi")[:60]
    ]
    assert "check its mode" in play(sent).caveats
