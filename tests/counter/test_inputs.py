"""What counters print, when a SCPI counter is asked, and OpenTTP's logs as people keep them."""

import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from triblue_drivers.counter import sentence
from triblue_drivers.counter.lines import LineReader
from triblue_drivers.counter.reading import CounterReading
from triblue_drivers.counter.recorded import with_counter
from triblue_drivers.counter.scpi import ScpiQueries
from triblue_drivers.errors import InputError
from triblue_drivers.events import Notice, TimePulse
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.stream.decoder import StreamDecoder

MIDNIGHT = GpsTime(2377, 18.0)  # UTC, at the start of MJD 60883
PULSES = [TimePulse(MIDNIGHT.plus(second), 1.0, "gnss") for second in range(-1, 3)]
LOG = "# ticclog\n00:00:00 0.000000050123\n00:00:01 0.999999949000\n00:00:02 5.0E-08\n"


def intervals_ps(data, reader=None):
    reader = reader or LineReader()
    return [each.interval_ps for byte in data for each in reader.feed(bytes([byte]), 0.0)]


@pytest.mark.parametrize(
    ("data", "expected_ps"),
    [
        (b"# TAPR TICC\r\n 0.000000123456 TI(A->B)\r\n-0.00000000150 TI(A->B)\r\n", [123_456, -1500]),
        (b"0.999999999001 TI(A->B)\n", [-999]),
        (b"31536000.000000000001 chA\r\n31536000.000000000004 chB\r\n", [3]),
        (b"9.999999999990 chB\r\n10.000000000010 chA\r\n", [-20]),
        (
            b"7.1000000000 chA\n7.1000000010 chB\n8.1000000000 chA\n9.1000000000 chA\n9.1000000030 chB\n",
            [1000, 3000],
        ),
        (b"+1.23456000000000E-007\n+9.91000000000000E+037\n5E-9\n", [123_456, 5000]),
        (b"# TICC\n0.000000123\n3456 TI(A->B)\n0.0000001230.000000124000 TI(A->B)\n", []),
    ],
    ids=["interval", "receiver first", "after a year", "B first", "B lost", "SCPI", "cut lines"],
)
def test_lines_are_read_to_the_picosecond(data, expected_ps):
    assert intervals_ps(data) == expected_ps


def test_a_channel_that_falls_silent_does_not_make_the_other_the_receivers():
    alone = b"".join(b"%d.100000000000 chA\n" % second for second in range(5))
    assert len(intervals_ps(alone)) == 5
    assert intervals_ps(alone, LineReader(has_two_channels=True)) == []


@given(
    st.lists(
        st.sampled_from([*(bytes([c]) for c in b"019.-E\n#\xff "), b"0" * 12, b" chA", b" chB", b" TI(A->B)"])
    )
)
def test_any_bytes_give_intervals_within_half_a_second_or_none(parts):
    assert all(abs(each) <= 5e11 for each in intervals_ps(b"".join(parts)))


def test_only_a_counter_that_says_nothing_is_asked_and_then_at_each_answer():
    mute, ticc = LineReader(), LineReader()
    ticc.feed(b"# TAPR", 1.0)
    assert ScpiQueries(None, (), 0.0).due(ticc, 9.0) == ScpiQueries("ticc", (), 0.0).due(mute, 9.0) == b""
    queries = ScpiQueries(None, (), 0.0)
    assert [queries.due(mute, now_s) for now_s in (3, 5, 6, 10)] == [b"", b"READ?\n", b"", b"READ?\n"]
    mute.feed(b"+9.91E+37\n", 10.5)
    assert [queries.due(mute, now_s) for now_s in (10.5, 10.6)] == [b"READ?\n", b""]


def test_a_counter_with_a_query_of_its_own_is_asked_at_once():
    queries, sr620 = ScpiQueries(None, ["MODE 0"], 0.0, "MEAS? 0"), LineReader()
    assert queries.due(sr620, 0.0) == b"MODE 0\nMEAS? 0\n"
    assert [each.interval_ps for each in sr620.feed(b"5.0123E-8\r\n", 1.0)] == [50_123]
    assert queries.due(sr620, 1.0) == b"MEAS? 0\n"


def test_version_1_of_the_archives_sentence():
    stored = b"$PTBLU,1,,,,2,*5C\r\n$PTBLU,1,2377,18,-1500,1,*7E\r\n$PTBLU,1,2377,19,,2,silent*5C\r\n"
    readings = [
        CounterReading(None),
        CounterReading(MIDNIGHT, -1500, one_channel=True),
        CounterReading(MIDNIGHT.plus(1), fault="silent"),
    ]
    assert b"".join(map(sentence.encode, readings)) == stored
    assert StreamDecoder().feed(stored) == readings


def logged(source):
    events = list(with_counter(PULSES, str(source)))
    readings = [each.fault or each.interval_ps for each in events if isinstance(each, CounterReading)]
    return readings, " ".join(each.message for each in events if isinstance(each, Notice))


@pytest.mark.parametrize(
    "saved",
    [LOG.encode(), LOG.replace("\n", " \r\n").encode("utf-16"), LOG.replace(" ", "\t").encode("utf-8-sig")],
    ids=range(3),
)
def test_a_folder_of_logs_is_read_across_midnight(tmp_path, saved):
    (tmp_path / "60882.tic.gz").write_bytes(gzip.compress(b"23:59:59 0.000000001000\n"))
    (tmp_path / "60883.tic").write_bytes(saved)
    assert logged(tmp_path) == ([1000, 50_123, -51_000, 50_000], "")


def test_lines_that_are_doubled_damaged_or_cut_give_no_reading(tmp_path):
    lines = "00:00:00 0.000000050123\n00:00:01 50.1\n00:00:00 0.000000051000\n00:00:02 0.000000050000\n"
    (log := tmp_path / "60883.tic").write_text(f"{lines}00:00:01 0.00000005")
    readings, notice = logged(log)
    assert readings == ["silent", "ambiguous", "silent", 50_000]
    assert "the first being line 2" in notice


@pytest.mark.parametrize(
    ("name", "cause"),
    [("60000.tic", "which starts at 2025-07-26T23:59:59.000Z, MJD 60882"), ("a.txt", "such as 60883.tic")],
)
def test_a_log_that_cannot_serve_is_refused(tmp_path, name, cause):
    (tmp_path / name).write_text(LOG)
    with pytest.raises(InputError, match=cause):
        logged(tmp_path / name)
