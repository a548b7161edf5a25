import json
import socket
import subprocess
import sys

from prometheus_client.parser import text_string_to_metric_families

from tests.support import made_messages as made
from tests.support.dashboard import Served, publish
from tests.support.made_messages import START_S
from tests.support.programs import TRIBLUE, need, triblue, wait_for

JSON = {"Content_Type": "application/json"}


def order(kind="multipath", source="lab/rx"):
    return json.dumps({"source": source, "command": {"action": "acknowledge", "kind": kind}})


def test_metrics_pass_promtool_and_have_no_series_per_satellite(broker, served):
    publish(broker.port, [("online", b"online")], "triblue/lab/")
    publish(broker.port, [("epoch/G", made.difference(START_S, 1.5))], 'triblue/lab/link/a"b/')
    publish(broker.port, [("status", made.status(epochs=7, interval_s=600.0)), *made.epoch(START_S)])
    publish(broker.port, [("rf", made.rf(START_S))])
    publish(
        broker.port,
        [("clock/G", made.clock(START_S + 1)), ("status", b"{"), ("alarm/x", made.alarm(START_S))],
    )
    text = wait_for(lambda: "alarm_state{" in (text := served.request("/metrics")[1]) and text, "the alarm")
    checked = subprocess.run([need("promtool", "prometheus"), "check", "metrics"], input=text.encode())
    assert checked.returncode == 0
    samples = {s.name: s for family in text_string_to_metric_families(text) for s in family.samples}
    offset = samples["triblue_clock_offset_seconds"]
    assert (offset.labels, offset.value) == (
        {"station": "lab", "source": "rx", "system": "G"},
        480_700.125 / 1e9,
    )
    assert samples["triblue_streaming"].labels["source"] == 'link/a"b'
    assert [samples[f"triblue_{name}_total"].value for name in ("messages_malformed", "epochs")] == [1, 7]
    assert "G01" not in text
    of_rf = {
        name[8:]: sample.value for name, sample in samples.items() if name[8:].startswith(("rf_", "cn0_"))
    }
    assert of_rf == {
        "cn0_dbhz": 41.0,
        "cn0_usual_dbhz": 47.5,
        "cn0_fall_db": 6.0,
        "cn0_lasting_fall_db": 1.5,
        "rf_jamming": 1,
        "rf_antenna_state": 2,
        "rf_gain_ratio": 0.125,
        "rf_noise": 90,
    }
    assert samples["triblue_cn0_dbhz"].labels["frequency_mhz"] == "1575"

    publish(broker.port, [("online", b"offline")], "triblue/lab/")
    wait_for(lambda: "clock_offset" not in served.request("/metrics")[1], "old values to go")


def test_health_follows_the_broker_and_the_history_outlives_a_restart(broker, served):
    broker.kill()
    wait_for(lambda: served.request("/healthz")[0] == 503, "the loss to show")
    broker.start()
    wait_for(lambda: served.request("/healthz")[0] == 200, "the new connection")
    publish(broker.port, [("clock/G", made.clock(START_S, 1.5))])
    wait_for(lambda: served.api("live")["sources"], "the receiver")
    assert served.stop() == 0
    served.start()
    assert served.api("traces", source="lab/rx", topic="clock/G")["traces"]["G"]["time_ns"] == [1.5]


def test_bad_requests_are_refused_with_a_reason(broker, served):
    publish(broker.port, [("alarm/multipath", made.alarm(START_S))])
    wait_for(lambda: served.api("live")["sources"], "the alarm")
    assert "script-src 'self';" in served.request("/")[2]["Content-Security-Policy"]
    assert served.request("/", Host="other.example")[0] == 403
    assert served.request("/api/command", order(), Origin="http://other.example", **JSON)[0] == 403
    assert served.request("/api/command", order(), Content_Type="text/plain")[0] == 415
    assert served.request("/api/command", "{", **JSON)[0] == 400
    assert served.request("/api/command", order(source="lab/#"), **JSON)[0] == 404
    too_long = order().replace('"acknowledge"', '"shelve", "duration_s": 1e10')
    assert served.request("/api/command", too_long, **JSON)[0] == 400
    assert served.request("/static/%2e%2e/server.py")[0] in (403, 404)
    for query in ("topic=clock", "source=a&topic=status", "source=a&topic=clock&span_s=nan"):
        assert served.request(f"/api/traces?{query}")[0] == 400
    with socket.create_connection(("127.0.0.1", served.port)) as browser_trying_tls:
        browser_trying_tls.sendall(b"\x16\x03\x01\x02\x00\r\n\r\n")
        assert b" 400 " in browser_trying_tls.recv(100)


def test_a_password_guards_all_but_the_health_check(tmp_path, broker):
    (tmp_path / "password").write_text("sesame\r\n", "utf-8-sig")
    (tmp_path / "triblue.toml").write_text('[http]\npassword_file = "password"\n')
    with Served(
        tmp_path, "dashboard", "--broker", broker.url, "--config", tmp_path / "triblue.toml"
    ) as served:
        for path in ("/", "/metrics", "/api/live", "/static/main.js"):
            assert served.request(path)[0] == 401
            assert served.request(path, Authorization="Bearer sesame")[0] == 200


def test_a_taken_port_is_one_line(tmp_path, broker):
    result = triblue(
        "dashboard", "--broker", broker.url, "--http", f"127.0.0.1:{broker.port}", "--state-dir", tmp_path
    )
    assert result.returncode == 2
    [line] = result.stderr.splitlines()
    assert "the port is taken" in line and "--http" in line


def test_the_server_does_not_import_plotly():
    program = "import sys, triblue.dashboard.server as s; s.plotly_script(); print('plotly' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


def test_watch_shows_what_the_broker_holds_and_stops_cleanly(tmp_path, broker):
    publish(broker.port, [("status", made.status(state="waiting", reason="only NMEA"))], retain=True)
    output = tmp_path / "output"
    with output.open("w") as stream:
        watch = subprocess.Popen([*TRIBLUE, "watch", "--broker", broker.url], stdout=stream, stderr=stream)
    try:
        wait_for(lambda: "lab/rx: only NMEA" in output.read_text(), "the table")
    finally:
        watch.terminate()
        assert watch.wait(30) == 0
    assert "Traceback" not in output.read_text()
