import time

import pytest

from triblue.config.secrets import read_password, redact
from triblue.config.settings import MqttSettings
from triblue.mqtt import measurement_queue
from triblue.mqtt.measurement_queue import MeasurementQueue
from triblue.mqtt.selection import Selection
from triblue.mqtt.session import Outgoing
from triblue.payloads.measurements import Signals
from triblue.payloads.message import Message
from triblue.payloads.topics import Topic, parse_topic
from triblue_drivers.transports.address import redact_address


@pytest.mark.parametrize(
    ("topic", "parts"),
    [
        ("a/b/lab/online", Topic("lab", "", "online", "")),
        ("a/b/lab/rx/multipath/G/1C", Topic("lab", "rx", "multipath", "G/1C")),
        ("a/b/lab/link/pair/epoch/G", Topic("lab", "link/pair", "epoch", "G")),
        ("a/b/lab/rx", None),
        ("a/bc/lab/rx/status", None),
    ],
)
def test_topics_are_parsed(topic, parts):
    assert parse_topic("a/b", topic) == parts


def test_secrets_are_read_as_saved_and_redacted_whatever_they_hold(tmp_path):
    (tmp_path / "password").write_text("p@ss wörd\r\n", encoding="utf-16")
    assert read_password(str(tmp_path / "password"), None) == "p@ss wörd"
    assert redact_address("ntrip://me:p@ss/w #d@host:2101/M") == "ntrip://***@host:2101/M"
    assert redact("cannot reach mqtt://me:p@/x@host:1: no") == "cannot reach mqtt://***@host:1: no"
    assert redact_address("/dev/serial/by-path/pci-0:1@2") == "/dev/serial/by-path/pci-0:1@2"


def message(topic, tow_s=0.0):
    return Message(topic, Signals("", 2400, tow_s, 900, []))


@pytest.mark.parametrize("tag_offset_s", [0, -0.003, 0.004])
def test_stations_with_other_time_tags_keep_the_same_epochs(tag_offset_s):
    selection = Selection(MqttSettings(publish_interval_s=30))
    kept = [s for s in range(7, 100) if selection.wants(message("rx/signals", s + tag_offset_s))]
    assert kept == [7, 30, 60, 90]


def test_topics_select_measurements_and_never_records_or_state():
    selection = Selection(MqttSettings(topics=("clock/G", "multipath")))
    wanted = ["rx/clock/G", "rx/multipath/E/1C", "rx/status", "rx/event", "rx/alarm/disk", "link/a/track/G"]
    unwanted = ["rx/clock/E", "rx/signals", "rx/skymap/L1", "link/a/epoch/G"]
    assert [topic for topic in wanted + unwanted if selection.wants(message(topic))] == wanted


def emptied(queue):
    topics = []
    while batch := queue.take():
        topics += [each.topic for each in batch]
        queue.sent()
    return topics


def test_a_full_queue_drops_the_oldest_live_measurements_and_counts_them():
    queue, payload = MeasurementQueue(), bytes(measurement_queue.MAX_BYTES // 10)
    queue.put_recorded(Outgoing("file", payload))
    for number in range(30):
        queue.put_live("rx", Outgoing(str(number), payload))
    assert emptied(queue) == [*map(str, range(21, 30)), "file"]
    assert queue.dropped_by_owner == {"rx": 21} and queue.empty


def test_a_slow_link_never_falls_far_behind(monkeypatch):
    queue = MeasurementQueue()
    for now_s in 0, 100, 200:
        monkeypatch.setattr(time, "monotonic", lambda now_s=now_s: now_s)
        queue.put_live("rx", Outgoing(str(now_s), b""))
    assert (emptied(queue), queue.dropped_by_owner) == (["100", "200"], {"rx": 1})


def test_a_batch_lost_with_the_link_is_counted_if_live_and_sent_again_if_not():
    queue = MeasurementQueue()
    queue.put_live("rx", Outgoing("live", b""))
    queue.put_recorded(Outgoing("file", b""))
    queue.take()
    queue.lost()
    assert (emptied(queue), queue.dropped_by_owner) == (["file"], {"rx": 1})
