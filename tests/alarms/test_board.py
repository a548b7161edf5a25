import msgspec
import pytest

from triblue.alarms.board import AlarmBoard, BoardState
from triblue.payloads.events import Alarm, AlarmCommand
from triblue.payloads.message import Delivery
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import GpsTime, iso_utc

START = 1_700_000_000


def states(messages):
    return [message.payload.state for message in messages if isinstance(message.payload, Alarm)]


def play(board, findings, start=START):
    """{second: state} for a finding per second, written as 1, 0 or ?."""
    return {
        second: state
        for second, mark in enumerate(findings)
        for state in states(
            board.observe(
                "x", {"1": True, "0": False}.get(mark), "why", start + second, on_delay_s=3, off_delay_s=4
            )
        )
    }


def raised_board():
    board = AlarmBoard("rx")
    board.observe("x", True, "why", START)
    board.tick(START)
    return board


def restarted(board):
    return AlarmBoard("rx", msgspec.json.decode(msgspec.json.encode(board.snapshot()), type=BoardState))


def act(board, action, now=START, **more):
    return board.command(AlarmCommand(action=action, kind="x", **more), now)


@pytest.mark.parametrize(
    ("findings", "expected"),
    [
        ("0111011101110", {0: "normal"}),
        ("01111", {0: "normal", 4: "active"}),
        ("011110000100000", {0: "normal", 4: "active", 14: "normal"}),
        ("01111????????00?00000", {0: "normal", 4: "active", 20: "normal"}),
        ("??00??0", {0: "unknown", 2: "normal", 4: "unknown", 6: "normal"}),
    ],
)
def test_delays_and_missing_data(findings, expected):
    assert play(AlarmBoard("rx"), findings) == expected


def test_a_transition_gives_the_state_and_a_journal_entry_with_one_id():
    board = AlarmBoard("link/ab")
    assert len(board.observe("x", False, "", START)) == 1
    alarm, event = board.observe("x", True, "why", START + 1, epoch=GpsTime(2288, 5.0))
    assert (alarm.topic, alarm.delivery) == ("link/ab/alarm/x", Delivery.RECORDED_STATE)
    assert (event.topic, event.delivery) == ("link/ab/event", Delivery.RECORD)
    assert (alarm.payload.active, alarm.payload.state_code, alarm.payload.message) == (1, 1, "why")
    assert (event.payload.id, event.payload.gps_week, event.payload.gps_tow_s) == (alarm.payload.id, 2288, 5)


def test_a_shelve_may_last_for_years():
    board, years_s = raised_board(), 10 * 365 * 86_400.0
    board.command(AlarmCommand(action="shelve", kind="x", duration_s=years_s), START)
    for passed_s, state in (years_s - 1, "shelved"), (years_s, "active"):
        restarted = AlarmBoard("rx", board.snapshot())
        restarted.tick(START + passed_s)
        assert restarted.state("x") == state


def test_an_acknowledgement_covers_one_occurrence():
    board = raised_board()
    alarm, event = act(board, "acknowledge", by="Eva\nK")
    assert (alarm.payload.state, alarm.payload.active) == ("acknowledged", 1)
    assert event.payload.message == "acknowledged by Eva K"
    assert act(board, "acknowledge") == []
    assert play(board, "000001111") == {4: "normal", 8: "active"}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (AlarmCommand(action="acknowledge", kind="x"), "not active"),
        (AlarmCommand(action="shelve", kind="y"), "no alarm 'y'"),
        (AlarmCommand(action="shelve", kind="x", duration_s=-1), "at most 100 years"),
        (AlarmCommand(action="shelve", kind="x", duration_s=1e300), "at most 100 years"),
    ],
)
def test_a_command_that_does_not_apply_is_refused(command, cause):
    board = AlarmBoard("rx")
    board.observe("x", False, "", START)
    with pytest.raises(InputError, match=cause):
        board.command(command, START)
    assert board.state("x") == "normal"


@pytest.mark.parametrize("step_s", [0, 86_400, -86_400])
def test_a_shelve_keeps_its_length_when_the_host_clock_steps(step_s):
    board = raised_board()
    assert states(act(board, "shelve", duration_s=20)) == ["shelved"]
    ends = [s for s in range(1, 40) if "active" in states(board.tick(START + s + (step_s if s > 5 else 0)))]
    assert len(ends) == 1
    assert ends[0] == (21 if step_s else 20)  # the tick that saw the step counts for nothing


def test_the_condition_is_followed_under_a_shelve():
    board = raised_board()
    act(board, "shelve", duration_s=100)
    alarm, _ = board.observe("x", False, "", START + 1)
    assert (alarm.payload.state, alarm.payload.active) == ("shelved", 0)
    assert states(act(board, "unshelve")) == ["normal"]


def test_a_restart_publishes_the_same_alarm_again_without_an_event():
    board = raised_board()
    before, _ = act(board, "acknowledge", START + 5)
    (again,) = restarted(board).tick(START + 500)
    assert again.payload == msgspec.structs.replace(before.payload, time=iso_utc(START + 500))


def test_normal_is_not_believed_after_a_restart():
    board = AlarmBoard("rx")
    board.observe("x", False, "", START)
    assert states(restarted(board).tick(START + 5)) == ["unknown"]


def test_a_shelve_runs_on_while_the_daemon_is_down():
    board = raised_board()
    act(board, "shelve", duration_s=600)
    assert states(restarted(board).tick(START + 500)) == ["shelved"]
    assert states(restarted(board).tick(START + 700)) == ["active"]


def test_transitions_in_one_instant_have_different_ids():
    board = raised_board()
    assert len({act(board, "shelve", duration_s=s)[0].payload.id for s in (10, 20, 30)}) == 3


def test_an_alarm_that_keeps_returning_stays_raised_and_counts():
    board, messages = AlarmBoard("rx"), []
    for minute in range(120):
        present = minute < 60 and minute % 10 == 0
        messages += board.observe("x", present, "why", START + 60 * minute, holds_if_returning=True)
        board = restarted(board) if minute == 35 else board
    journal = [(m.payload.state, m.payload.time) for m in messages if m.topic == "rx/event"]
    assert [state for state, _ in journal] == ["active", "normal"] * 3
    assert journal[-1][1] == iso_utc(START + 60 * (51 + 30))
    last_raised = [m.payload for m in messages if isinstance(m.payload, Alarm) and m.payload.active][-1]
    assert (last_raised.count, last_raised.message) == (6, "why (it has come 6 times)")


def test_the_message_of_a_standing_alarm_is_renewed_hourly_without_an_event():
    board = AlarmBoard("rx")
    messages = [
        m for minute in range(150) for m in board.observe("x", True, str(minute), START + 60 * minute)
    ]
    told = [m.payload for m in messages if isinstance(m.payload, Alarm)]
    assert [alarm.message for alarm in told] == ["0", "60", "120"]
    assert len({alarm.id for alarm in told}) == len(messages) - len(told) == 1
