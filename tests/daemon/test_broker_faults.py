"""What goes wrong with the broker and with the process itself."""

import itertools
import json
import random
import signal
import time

from tests.support.daemon import Daemon, Listener
from tests.support.programs import Mosquitto, free_port, wait_for
from tests.support.records import (
    heard_transitions,
    journal,
    missing_by_place,
    tracks_by_place,
    transitions_by_place,
)
from tests.support.station import config_file, receivers_bytes, simulated

SMALL_QUEUE = "from triblue.mqtt import measurement_queue\nmeasurement_queue.MAX_BYTES = 500_000"
SHELVE = json.dumps({"action": "shelve", "kind": "no_data", "by": "test"})
COMMAND = "triblue/lab/rx/command"


def filed_lines(daemon):
    files = (daemon.state / "receivers/rx/cggtts").glob("G*")
    return sorted(
        {line for file in files for line in file.read_text().partition("hhmmss")[2].splitlines()[1:]}
    )


def heard_lines(listener):
    """A repeated id is dropped, as a subscriber should."""
    by_id = {track["id"]: track for track in listener.payloads("/track")[::-1] if track["system"] == "G"}
    return sorted(row["line"] for track in by_id.values() for row in track["rows"])


def test_a_restarted_broker_gets_the_state_again(tmp_path, port):
    broker = Mosquitto(tmp_path)
    with Daemon(tmp_path, port.path, "--broker", broker.url) as daemon, port.streaming(simulated()):
        for round_number in 1, 2:
            daemon.wait_for_log("trying again", round_number)
            with broker, Listener(tmp_path, broker.port) as early:
                early.wait_for_more("/signals", 15)
                with Listener(tmp_path, broker.port) as late:
                    retained = {each.topic for each in late.heard() if each.retained}
                    assert late.heard("/online")[0].text == "online"
            assert {"triblue/lab/rx/status", "triblue/lab/rx/alarm/no_data"} <= retained
            assert not any(topic.endswith(("signals", "event")) for topic in retained)


def test_records_outlive_a_dead_broker_and_kill_9(tmp_path, port):
    broker = Mosquitto(tmp_path, f"user root\npersistence true\npersistence_location {tmp_path}/\n")
    config = config_file(tmp_path, broker.url, "alarms.no_data_s = 3", rx=port.path)
    with broker, Listener(tmp_path, broker.port, client_id="archive"):
        broker.process.terminate()
        broker.process.wait()
    with Daemon(tmp_path, "--config", config) as daemon:
        daemon.wait_for_log("alarm no_data is active")
        port.write(b"".join(itertools.islice(simulated(rate_hz=1 / 30), 100)))
        wait_for(lambda: len({line[7:19] for line in filed_lines(daemon)}) >= 2, "two tracks on disk")
        wait_for(lambda: len(journal(daemon)) >= 2, "the transitions on disk")
    with broker, daemon:
        daemon.wait_for_log("publishing to")
        daemon.stop()
        with Listener(tmp_path, broker.port, client_id="archive") as listener:
            assert heard_transitions(listener) == journal(daemon)
            assert set(heard_lines(listener)) >= set(filed_lines(daemon))
            assert {each.qos for each in listener.heard("/track") + listener.heard("/event")} == {1}


def test_the_journal_and_the_history_have_it_all_after_an_absent_broker_and_a_full_disk(tmp_path, port):
    broker = Mosquitto(tmp_path, f"user root\npersistence true\npersistence_location {tmp_path}/\n")
    config = config_file(tmp_path, broker.url, "alarms.no_data_s = 3", rx=port.path)
    epochs = list(itertools.islice(simulated(rate_hz=1 / 30), 110))
    with broker, Listener(tmp_path, broker.port, client_id="archive"):
        broker.process.terminate()
        broker.process.wait()
    with Daemon(tmp_path, "--config", config, http=f"127.0.0.1:{free_port()}") as daemon:
        daemon.wait_for_log("alarm no_data is active")
        port.write(b"".join(epochs[:70]))
        wait_for(lambda: filed_lines(daemon), "a track")
        with broker, Listener(tmp_path, broker.port, client_id="archive") as listener:
            listener.wait_for_latest("/track")
            with daemon.full_disk():
                port.write(b"".join(epochs[70:]))
                listener.wait_for_latest("/alarm/disk", active=1)
                listener.publish(COMMAND, SHELVE)
                listener.wait_for_latest("/alarm/no_data", state="shelved")
            listener.wait_for_latest("/alarm/disk", state="normal")
            daemon.stop()
            listener.sync()
            transitions, tracks = transitions_by_place(daemon, listener), tracks_by_place(daemon, listener)
            assert heard_transitions(listener) == journal(daemon)
    assert missing_by_place(transitions) == missing_by_place(tracks) == {}
    assert len(tracks["history"]) >= 4
    assert receivers_bytes(daemon.state / "receivers/rx/raw") == b"".join(epochs)


def test_kill_9_at_seeded_moments_loses_no_record(tmp_path, broker, listener, port):
    moments, epochs = random.Random(7), simulated(rate_hz=1 / 30)
    daemon = Daemon(tmp_path, port.path, "--broker", broker.url)
    with port.streaming(epochs, pause_s=0.02):
        for _ in range(5):
            with daemon:
                daemon.wait_for_log("publishing to")
                listener.wait_for_more("/track")
                listener.publish(COMMAND, SHELVE)
                time.sleep(moments.uniform(0, 1.2))
            assert "set aside" not in daemon.log
    with daemon:
        daemon.wait_for_log("publishing to")
        daemon.stop()
    listener.sync()

    assert heard_transitions(listener) == journal(daemon) != []
    assert heard_lines(listener) == filed_lines(daemon) != []
    assert listener.payloads("/alarm/no_data")[-1]["state"] == "shelved"


def test_a_stalled_broker_costs_counted_measurements_but_no_byte_and_no_track(
    tmp_path, broker, listener, port
):
    data = list(itertools.islice(simulated(rate_hz=1 / 5), 900))
    with Daemon(tmp_path, port.path, "--broker", broker.url, prelude=SMALL_QUEUE) as daemon:
        daemon.wait_for_log("publishing to")
        broker.process.send_signal(signal.SIGSTOP)
        port.write(b"".join(data))
        daemon.wait_for_log("dropping the oldest measurements")
        broker.process.send_signal(signal.SIGCONT)
        status = listener.wait_for_latest("/status", epochs=900)
        wait_for(lambda: heard_lines(listener) == filed_lines(daemon) != [], "the tracks")
        assert (
            len(listener.heard("/signals"))
            < 900
            <= len(listener.heard("/signals")) + status["dropped_messages"]
        )
        assert len({line[7:19] for line in filed_lines(daemon)}) >= 3

        broker.process.send_signal(signal.SIGSTOP)
        daemon.stop()


def test_a_stalled_subscriber_holds_up_nobody(tmp_path, broker, listener, port):
    with Listener(tmp_path, broker.port) as stalled, Daemon(tmp_path, port.path, "--broker", broker.url):
        stalled.process.send_signal(signal.SIGSTOP)
        port.write(b"".join(itertools.islice(simulated(), 600)))
        wait_for(lambda: len(listener.heard("/signals")) == 600, "every epoch")


def test_only_a_fresh_and_well_formed_command_is_obeyed(tmp_path, broker, listener, port):
    listener.publish(COMMAND, SHELVE, "-r")
    with Daemon(tmp_path, port.path, "--broker", broker.url) as daemon, port.streaming(simulated()):
        daemon.wait_for_log("ignored a retained command")
        listener.wait_for_latest("/alarm/no_data", state="normal")
        for count, text in enumerate(["{", SHELVE.replace("no_data", "rain"), SHELVE + " " * 5000], start=1):
            listener.publish(COMMAND, text)
            daemon.wait_for_log("ignored a command", count)
        assert "shelved" not in [each["state"] for each in listener.payloads("/alarm/no_data")]
        listener.publish(COMMAND, SHELVE)
        listener.wait_for_latest("/alarm/no_data", state="shelved")
