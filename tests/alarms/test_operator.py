"""The real daemon and Mosquitto, with `triblue alarms` and a webhook on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.daemon import Daemon, Listener, Terminal
from tests.support.made_messages import alarm
from tests.support.programs import Mosquitto, free_port, triblue, wait_for
from tests.support.station import config_file, simulated
from triblue.alarms.notification import Backlog, HourlyLimit, NotifierState, checked_addresses, compose
from triblue.config.settings import NotifySettings
from triblue_drivers.errors import InputError

QUICK = "baud = 115200\nalarms = { no_data_s = 3 }"


class Webhook(ThreadingHTTPServer):
    """Answers with `code`, or hangs while that is None."""

    def __init__(self):
        self.code, self.asked, self.told, self.closing = 200, 0, [], threading.Event()
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"json://someone:secret-word@127.0.0.1:{self.server_port}/hook"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, code = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server.code
        self.server.asked += 1
        if code is None:
            self.server.closing.wait()
            return
        self.server.told += [body["message"]] * (code == 200)
        self.send_response(code)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def station(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Listener(tmp_path, broker.port) as listener,
        Terminal(tmp_path / "port") as port,
    ):
        yield broker, listener, port, config_file(tmp_path, broker.url, QUICK, rx=port.path)


def notifying(config, *urls, most_per_hour=12):
    config.write_text(f"{config.read_text()}[notify]\nurls = {list(urls)}\nmost_per_hour = {most_per_hour}\n")
    return config


def test_list_acknowledge_restart_and_a_shelve_that_expires(tmp_path, station):
    broker, listener, _, config = station

    def alarms(*arguments):
        return triblue("alarms", *arguments, "--broker", broker.url)

    with Daemon(tmp_path, "--config", config) as daemon:
        listener.wait_for_latest("rx/alarm/no_data", state="active")
        assert alarms().stdout.splitlines()[1].split()[:2] == ["lab/rx/no_data", "active"]
        assert "nothing to acknowledge" in alarms("acknowledge", "multipath").stderr
        assert "knows no alarm 'fire'" in alarms("shelve", "fire").stderr
        assert alarms("ack", "RX/no_data", "--by", "Eva").returncode == 0
        daemon.stop()
        assert "offline, was acknowledged" in alarms().stdout
        daemon.start()
        listener.wait_for_latest("rx/status", state="waiting")
        (shown,) = json.loads(alarms("list", "no_data", "--json").stdout)["alarms"]
        assert (shown["name"], shown["state"], shown["online"]) == ("lab/rx/no_data", "acknowledged", 1)
        assert "shelved" in alarms("shelve", "no_data", "--for", "2s", "--by", "").stdout
        wait_for(lambda: "expired" in listener.payloads("rx/event")[-1]["message"], "the shelve's end")
    journal = {event["id"]: event for event in listener.payloads("rx/event") if event["alarm"] == "no_data"}
    assert [event["state"] for event in journal.values()] == [
        "active",
        "acknowledged",
        "shelved",
        "acknowledged",
    ]
    assert list(journal.values())[1]["message"] == "acknowledged by Eva"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "is `triblue run` running there?"),
        (["silence"], "the action must be"),
        (["shelve"], "say which alarm"),
        (["shelve", "no_data", "--for", "40000d"], "at most 100 years"),
    ],
)
def test_bad_input_gets_one_message(arguments, cause):
    done = triblue("alarms", *arguments, "--broker", f"mqtt://127.0.0.1:{free_port()}")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr


def test_a_webhook_hears_of_an_alarm_and_its_end_while_another_hangs(tmp_path, station):
    _, listener, port, config = station
    with Webhook() as good, Webhook() as hanging:
        hanging.code = None
        with Daemon(tmp_path, "--config", notifying(config, f"{hanging.url}?rto=600", good.url)) as daemon:
            wait_for(lambda: good.told and hanging.asked, "the first notification", 120)
            with port.streaming(simulated()):
                wait_for(lambda: len(good.told) >= 2, "the second notification")
                listener.wait_for_more("rx/signals", 10)
                daemon.stop()
        assert good.told[0].startswith("ALARM lab/rx/no_data: no measurements for 3 s")
        assert good.told[1].startswith("cleared lab/rx/no_data")
        assert hanging.asked == 1


def test_a_failure_is_retried_and_what_passes_the_limit_waits_even_across_a_restart(tmp_path, station):
    _, listener, _, config = station
    with Webhook() as hook:
        hook.code = 500
        with Daemon(tmp_path, "--config", notifying(config, hook.url, most_per_hour=1)) as daemon:
            daemon.wait_for_log("notification address 1 (json) failed")
            hook.code = 200
            wait_for(lambda: hook.told, "the retry")
            for action, state in [("shelve", "shelved"), ("unshelve", "active")] * 3:
                listener.publish("triblue/lab/rx/command", json.dumps({"action": action, "kind": "no_data"}))
                listener.wait_for_latest("rx/alarm/no_data", state=state)
            daemon.wait_for_log("at its hourly limit")
            saved = daemon.state / "notifications.json"
            wait_for(lambda: saved.read_text().count("ALARM") == 3, "the backlog on disk")
            daemon.stop()
            assert len(hook.told) == 1
            assert "secret-word" not in daemon.log + saved.read_text()
            daemon.start()
            wait_for(lambda: len(hook.told) == 2, "the summary", 120)
    assert [line.split()[0] for line in hook.told[1].splitlines()] == ["ALARM"] * 3


def test_an_alarm_is_told_while_the_broker_is_away(tmp_path):
    config = config_file(tmp_path, f"mqtt://127.0.0.1:{free_port()}", QUICK, rx=tmp_path / "absent")
    with Webhook() as hook, Daemon(tmp_path, "--config", notifying(config, hook.url)):
        assert wait_for(lambda: hook.told, "the notification", 120)[0].startswith("ALARM lab/rx/no_data")


def test_only_news_is_told_and_a_flood_becomes_one_summary():
    state = NotifierState(backlogs={"one": Backlog()})
    states = ["normal", "shelved", "active", "acknowledged", "normal", "unknown"]
    told = [state.note("lab/rx/x", alarm(second, each)) for second, each in enumerate(states)]
    assert told == [False, False, True, False, True, False]
    assert not state.note("lab/rx/x", alarm(2, "active"))
    for second in range(100, 198):
        state.note("lab/rx/x", alarm(second, "normal" if second % 2 else "active"))
    title, body = compose("lab", state.backlogs["one"])
    assert (title, body.count("\n")) == ("triblue: 100 alarm changes at lab", 30)


def test_the_limit_slides():
    limit = HourlyLimit(2)
    limit.spend(0)
    assert limit.wait_s(10) == 0
    limit.spend(100)
    assert (limit.wait_s(600), limit.wait_s(3600)) == (3000, 0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_addresses_come_from_a_file_as_people_save_it(tmp_path, encoding):
    path = tmp_path / "urls.txt"
    path.write_bytes("# the lab's hook\r\n\r\n json://127.0.0.1/hook \r\n".encode(encoding))
    assert checked_addresses(NotifySettings(urls_file=str(path))) == ["json://127.0.0.1/hook"]


def test_a_bad_address_is_refused_without_being_quoted():
    with pytest.raises(InputError, match="address 2 is not one") as refusal:
        checked_addresses(NotifySettings(urls=("json://127.0.0.1/hook", "pigeon://secret-word")))
    assert "secret-word" not in str(refusal.value)


def test_a_backlog_knows_whether_an_alarm_is_among_what_is_left():
    backlog = Backlog()
    for raises in False, True, False:
        backlog.add("a line", raises=raises)
    backlog.drop_oldest(1)
    assert (backlog.count, backlog.up_to_last_alarm) == (2, 1)
    backlog.drop_oldest(1)
    assert (backlog.count, backlog.up_to_last_alarm) == (1, 0)
