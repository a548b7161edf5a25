"""A fall of C/N0 on real recordings, and `<rx>/rf`."""

import msgspec
import pytest

import triblue
from tests.support.interference import signal_alarms, weakened
from tests.support.made_frames import rawx, rawx_row
from tests.support.recordings import Results, epochs_of, recording
from triblue.alarms.receiver_alarms import ReceiverAlarms, ReceiverAlarmsState
from triblue.config.settings import ReceiverSettings
from triblue.pipeline import Pipeline
from triblue.studies.analyze.output.tables import text_lines
from triblue_drivers.events import RfPath, RfReport

GALILEO = [rawx_row(gnss=2, sv=sv) for sv in range(1, 7)]
HOUR = 120  # epochs


@pytest.fixture(scope="module")
def nya1():
    return epochs_of(recording("NYA1"))


def restarted(state):
    return ReceiverAlarms(
        ReceiverSettings(), msgspec.json.decode(msgspec.json.encode(state), type=ReceiverAlarmsState)
    )


@pytest.fixture(scope="module")
def until_two_pm(nya1):
    alarms = ReceiverAlarms(ReceiverSettings())
    assert not any(alarm.active for _, alarm in signal_alarms(alarms, nya1[: 14 * HOUR], 30))
    return alarms.snapshot()


def raised(alarms, epochs):
    return [(epoch, alarm) for epoch, alarm in signal_alarms(alarms, epochs, 30) if alarm.active]


@pytest.mark.parametrize(
    ("where", "told"),
    [
        ((1575, "GE"), "Other frequencies are as usual, so a jammer is likely"),
        ((1228,), "Other frequencies are as usual, so a jammer is likely"),
        ((), "All frequencies have fallen, so a fault of the cable or the antenna is likely"),
    ],
)
def test_a_fall_is_found_explained_and_stands_for_as_long_as_it_lasts(nya1, until_two_pm, where, told):
    alarms, start = restarted(until_two_pm), 14 * HOUR + 30
    assert not raised(alarms, nya1[14 * HOUR : start])
    weak = [weakened(epoch, 6, *where) for epoch in nya1[start : start + 3 * HOUR]]
    states = list(signal_alarms(alarms, weak[: 2 * HOUR], 30))
    assert states[0][0].time.since(weak[0].time) <= 120
    assert all(alarm.active and alarm.message.endswith(told) for _, alarm in states)
    assert "has fallen by" in states[0][1].message and "stays" in states[-1][1].message
    alarms = restarted(alarms.snapshot())
    assert all(alarm.active for _, alarm in signal_alarms(alarms, weak[2 * HOUR :], 30))
    assert not list(signal_alarms(alarms, nya1[start + 3 * HOUR :][:10], 30))[-1][1].active


@pytest.mark.parametrize("fall_db", [lambda _: 3.5, lambda at: at * 6 / HOUR])
def test_a_small_or_slow_fall_that_lasts_is_named(nya1, until_two_pm, fall_db):
    weak = [weakened(epoch, fall_db(at)) for at, epoch in enumerate(nya1[14 * HOUR : 15 * HOUR])]
    message = raised(restarted(until_two_pm), weak)[0][1].message
    assert "below its usual level" in message and "cable or the antenna" in message


def test_a_lasting_fall_of_all_frequencies_never_becomes_a_jammer(nya1, until_two_pm):
    weak = [weakened(epoch, 3) for epoch in nya1[14 * HOUR :]]
    messages = [alarm.message for _, alarm in raised(restarted(until_two_pm), weak)]
    assert messages and all("cable or the antenna" in message for message in messages)


@pytest.mark.parametrize("name", ["canopy", "alpha_14h"])
def test_trees_and_few_satellites_are_no_loss(name):
    assert not raised(ReceiverAlarms(ReceiverSettings()), epochs_of(recording(name)))


def test_rf_tells_each_frequency_and_the_receivers_words(nya1):
    report = RfReport(jamming=True, antenna="short", paths=(RfPath(gain_percent=12.5, noise=90),))
    results = Results([*nya1[:20], report, *(weakened(epoch, 10, 1575) for epoch in nya1[20:24])])
    before, after = next(rf for rf in reversed(results["rf"]) if rf.jamming is None), results["rf"][-1]
    assert (before.spoofing, before.antenna, before.antenna_code, before.paths) == (None, None, 0, [])
    assert (after.jamming, after.spoofing, after.antenna, after.antenna_code) == (1, None, "short", 3)
    assert msgspec.structs.astuple(after.paths[0]) == (0, None, 12.5, 90)
    (l1,) = [each for each in after.frequencies if each.fallen]
    assert l1.frequency_mhz == 1575 and l1.satellites == len({s for s in nya1[22].sat if s[0] in "GE"})
    assert l1.fall_db == after.max_fall_db == pytest.approx(10, abs=0.5)
    assert l1.usual_cn0_dbhz - l1.cn0_dbhz == pytest.approx(10, abs=0.7)
    assert 1 < l1.lasting_fall_db == after.max_lasting_fall_db < 3
    (alarm,) = results.alarms("signal_loss")
    assert alarm.message.endswith("The receiver finds its antenna shorted. The receiver reports jamming")


def test_an_antenna_that_was_open_while_all_was_well_is_no_cause(nya1):
    epochs = [*nya1[:20], *(weakened(epoch, 10, 1575) for epoch in nya1[20:24])]
    results = Results(event for epoch in epochs for event in (RfReport(antenna="open"), epoch))
    assert results.alarms("signal_loss")[0].message.endswith("a jammer is likely")


def test_an_open_antenna_is_the_cause_of_no_data():
    pipeline = Pipeline(ReceiverSettings())
    pipeline.handle(RfReport(antenna="open"))
    latest = {m.topic: m.payload for second in range(15) for m in pipeline.tick(1.8e9 + second)}
    assert "finds its antenna open" in latest["rx/alarm/no_data"].message
    assert (latest["rx/rf"].antenna_code, latest["rx/rf"].frequencies) == (2, [])


def test_the_flags_of_a_clean_recording_raise_nothing():
    results = Results(recording("l1_coldstart"), only=("rf", "event"))
    assert (results["rf"][-1].jamming, results["rf"][-1].spoofing) == (1, 1)
    assert not results.alarms("signal_loss") and not results.alarms("system_time")


def test_analyze_lists_a_loss_with_its_times(tmp_path):
    frames = [
        rawx(
            1000 + second,
            *(rawx_row(sv=sv) for sv in range(1, 9 if not 300 <= second < 500 else 1)),
            *GALILEO,
        )
        for second in range(0, 700, 10)
    ]
    (path := tmp_path / "lost.ubx").write_bytes(b"".join(frames))
    assert triblue.analyze(path).alarms is None
    analysis = triblue.analyze(path, alarms=True)
    (span,) = analysis.alarms
    assert (span.kind, span.start[14:19], span.end[14:19]) == ("signal_loss", "22:22", "25:42")
    assert "GPS is lost" in span.message and "signal_loss from" in "\n".join(text_lines(analysis))
