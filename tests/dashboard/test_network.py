import asyncio
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from tests.support import made_messages as made
from tests.support.made_messages import START_S, wire
from triblue.dashboard import network as limits
from triblue.dashboard import obstacles
from triblue.dashboard.history.recorder import MAX_WAITING_BYTES, Recorder
from triblue.dashboard.metrics import exposition
from triblue.dashboard.network import Network
from triblue.dashboard.terminal import render
from triblue.payloads.links import LinkStatus


def give(network, topic, payload, now_s=0.0, retained=False, source="lab/rx"):
    network.receive(f"triblue/{source}/{topic}", wire(payload), retained, now_s)


def state(network, now_s):
    return network.state(network.sources["lab/rx"], now_s)


def screen(network, now_s=0.0):
    console = Console(file=io.StringIO(), width=200)
    console.print(render(network, "mqtt://here", now_s))
    return console.file.getvalue()


def test_staleness_goes_by_arrival_not_by_the_time_in_the_data():
    network = Network("triblue")
    give(network, "status", made.status(interval_s=1.0), retained=True)
    assert state(network, 0) == "waiting"
    give(network, "clock/G", made.clock(START_S), now_s=100)
    assert [state(network, 109), state(network, 111)] == ["streaming", "stale"]
    give(network, "online", b"offline", source="lab")
    assert state(network, 101) == "offline"


def test_a_slow_receiver_and_a_thin_link_are_not_stale_but_one_outage_does_not_set_the_pace():
    slow, thin, broken = Network("triblue"), Network("triblue"), Network("triblue")
    give(slow, "status", made.status(interval_s=30.0))
    for network, arrivals_s in ((slow, [120]), (thin, [0, 60, 120]), (broken, [0, 1, 120])):
        for now_s in arrivals_s:
            give(network, "clock/G", made.clock(START_S + now_s), now_s)
    assert [state(each, 200) for each in (slow, thin, broken)] == ["streaming", "streaming", "stale"]


def test_a_backlog_that_arrives_at_once_tells_the_pace_by_its_time_tags():
    network = Network("triblue")
    for second in (0, 30, 60):
        give(network, "clock/G", made.clock(START_S + second))
    assert [state(network, 89), state(network, 91)] == ["streaming", "stale"]


def test_a_link_of_tracks_alone_is_fresh_between_tracks():
    network = Network("triblue")
    give(network, "track/G", made.difference(START_S, 1.5), source="lab/link/ab")
    link = network.sources["lab/link/ab"]
    assert [network.state(link, now_s) for now_s in (1700, 3000)] == ["streaming", "stale"]
    assert "G 1.50" in screen(network)
    give(network, "epoch/G", made.difference(START_S + 800, 2.5), source="lab/link/ab")
    give(network, "track/G", made.difference(START_S, 1.5), source="lab/link/ab")
    assert (link.only_tracks, link.data_time_s) == (False, START_S + 800)


def test_a_system_that_has_gone_loses_its_clock():
    network = Network("triblue")
    give(network, "clock/E", made.clock(START_S, system="E"))
    give(network, "clock/G", made.clock(START_S))
    assert list(network.sources["lab/rx"].current("clock")) == ["clock/E", "clock/G"]
    give(network, "clock/G", made.clock(START_S + 20))
    assert list(network.sources["lab/rx"].current("clock")) == ["clock/G"]


@pytest.mark.parametrize(
    ("offsets_s", "kept"),
    [([n / 50 for n in range(500)], 11), ([n + (-1) ** n * 0.003 for n in range(10)], 10)],
)
def test_measurements_are_thinned_to_one_a_second_and_drifting_tags_lose_none(offsets_s, kept):
    heard = []
    network = Network("triblue", lambda *call: heard.append(call))
    for offset_s in offsets_s:
        give(network, "clock/G", made.clock(START_S + offset_s))
    assert len(heard) == kept


@pytest.mark.parametrize(
    "payload",
    [
        b"\xff\xfe",
        b"[]",
        b'{"time":"2015-13-45T00:00:00.000Z"',
        b'{"x":' + b"[" * 100_000,
        wire(made.clock(START_S + 1)).replace(b"2015-07-23", b"yesterday"),
        wire(made.clock(START_S + 1)).replace(b"480700.125", b"NaN"),
        wire(made.clock(START_S + 1)).replace(b'"satellites":8', b'"satellites":"8"'),
        wire(made.clock(START_S + 1, 1e300)),
    ],
    ids=range(8),
)
def test_a_malformed_payload_is_counted_and_the_good_one_stays(payload):
    network = Network("triblue", Recorder().add)
    give(network, "clock/G", made.clock(START_S))
    give(network, "clock/G", payload)
    assert network.malformed == 1
    assert network.sources["lab/rx"].decoded("clock") == [made.clock(START_S)]


_EXAMPLES = [*made.epoch(START_S), ("status", made.status()), ("alarm/multipath", made.alarm(START_S))]


@given(st.sampled_from(_EXAMPLES), st.integers(0, 400), st.binary(max_size=3), st.text(max_size=8))
def test_whatever_is_accepted_can_be_shown(example, place, junk, name):
    network, data = Network("triblue", Recorder().add), wire(example[1])
    give(network, example[0], data[:place] + junk + data[place + len(junk) :], source=f"lab/{name}")
    assert "\x1b" not in screen(network)
    metrics = asyncio.run(exposition(network, history_saved=True, unrecorded=0))
    assert b"triblue_messages_received_total 1.0" in metrics


def test_sources_topics_and_payloads_are_capped():
    network = Network("triblue")
    for number in range(limits.MAX_SOURCES + 5):
        give(network, "status", made.status(), source=f"lab/rx{number}")
    for number in range(limits.MAX_TOPICS_PER_SOURCE + 4):
        give(network, f"alarm/{number}", made.alarm(START_S), source="lab/rx0")
    give(network, "status", made.status(reason="x" * limits.MAX_PAYLOAD_BYTES), source="lab/rx1")
    assert (len(network.sources), network.over_limit) == (limits.MAX_SOURCES, 11)
    give(network, "status", made.status(), now_s=limits.ABANDONED_S + 1)
    assert "lab/rx" in network.sources
    assert len(network.sources) == limits.MAX_SOURCES


def test_held_and_waiting_bytes_are_capped():
    recorder = Recorder()
    network = Network("triblue", recorder.add)
    for number in range(200):
        give(network, "status", made.status(reason="x" * 250_000), source=f"lab/rx{number}")
    held = sum(len(each.latest["status"].payload) for each in network.sources.values() if each.latest)
    assert 0.9 * limits.MAX_HELD_BYTES < held <= limits.MAX_HELD_BYTES
    for second in range(3000):
        give(network, "event", made.alarm_event(START_S + second, message="x" * 3500), source="lab/rx0")
    assert recorder.dropped > 0
    assert sum(len(record.data) for record in recorder.take().records) <= MAX_WAITING_BYTES


def test_clearing_the_retained_status_removes_a_source():
    network = Network("triblue")
    give(network, "status", made.status())
    give(network, "status", b"")
    assert (network.sources, network.malformed) == ({}, 0)


def test_the_terminal_shows_broker_text_as_text():
    network = Network("triblue")
    assert "No connection to the broker" in screen(network)
    give(network, "status", made.status(simulated=1, caveats="[/bold] :smile: [link=x]y"))
    give(network, "alarm/multipath", made.alarm(START_S, message="\x1b[2J\x9b\u202eoff"))
    give(network, "clock/G", made.clock(START_S, 12.34))
    give(network, "multipath/G/1C", made.multipath(START_S))
    text = screen(network)
    for expected in ("[/bold] :smile: [link=x]y", " [2J  off", "G 12.34 ±0.30", "G: 1C=0.29", "(simulated)"):
        assert expected in text


def test_folders_between_uploads_and_their_link_await_one_until_the_daemon_says_that_it_is_late():
    def awaiting():
        return {name for name, source in network.sources.items() if network.awaits_upload(source, 0.0)}

    def give(topic, payload):
        network.receive(f"triblue/lab/{topic}", wire(payload), False, 0.0)

    network, waiting = Network("triblue"), made.status(state="waiting", state_code=1)
    for name in "a", "b":
        give(f"{name}/status", waiting)
        give(f"{name}/alarm/no_data", made.alarm(START_S, "unknown", kind="no_data"))
    sides = {"a": "lab/a", "b": "lab/b"}
    give("link/ab/status", LinkStatus(time=waiting.time, state="waiting", state_code=1, reason=None, **sides))
    assert awaiting() == {"lab/a", "lab/b", "lab/link/ab"}
    give("b/alarm/no_data", made.alarm(START_S + 1, "active", kind="no_data"))
    assert awaiting() == {"lab/a"}


@pytest.mark.parametrize(("protocol", "is_offered"), [("sbf", True), ("rinex", False), ("rtcm3", False)])
def test_configure_is_a_cure_only_for_a_receiver_that_takes_commands(protocol, is_offered):
    status = made.status(protocol=protocol, gps_l5_missing=1, ephemerides_missing=1)
    cures = [check.config for check in obstacles.checks(status, ())[:2]]
    assert [cure is not None for cure in cures] == [is_offered, is_offered]
