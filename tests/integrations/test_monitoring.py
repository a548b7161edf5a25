import json
import re
import subprocess
import tomllib
from pathlib import Path

import msgspec
import yaml

from tests.support.programs import need
from triblue.config.settings import MqttSettings, ReceiverSettings, Settings
from triblue.dashboard.metrics import COUNTERS, GAUGES
from triblue.mqtt.home_assistant import discovery
from triblue.mqtt.schema import locate
from triblue.payloads.topics import parse_topic

ROOT = Path(__file__).resolve().parents[2]
MONITORING = ROOT / "deploy" / "monitoring"
METRICS = {f"triblue_{name}" for name in GAUGES} | {f"triblue_{name}_total" for name in COUNTERS}


def promtool(*arguments):
    result = subprocess.run([need("promtool", "prometheus"), *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_promtool_accepts_the_config_and_its_rules():
    promtool("check", "config", MONITORING / "prometheus.yml")


def test_an_alarm_fires_its_rule_until_it_is_acknowledged(tmp_path):
    labels = {"station": "lab", "source": "rx", "kind": "multipath", "severity": "warning"}
    firing = [{"exp_labels": labels, "exp_annotations": {"summary": "multipath alarm on lab/rx"}}]
    case = {
        "interval": "1m",
        "input_series": [
            {"series": 'triblue_alarm_state{station="lab",source="rx",kind="multipath"}', "values": "0 1 2"}
        ],
        "alert_rule_test": [
            {"eval_time": f"{minute}m", "alertname": "TriblueAlarm", "exp_alerts": alerts}
            for minute, alerts in enumerate([[], firing, []])
        ],
    }
    (tmp_path / "test.yml").write_text(
        yaml.dump({"rule_files": [str(MONITORING / "alerts.yml")], "tests": [case]})
    )
    promtool("test", "rules", tmp_path / "test.yml")


def test_grafanas_queries_are_valid_promql(tmp_path):
    panels = json.loads((MONITORING / "grafana.json").read_text())["panels"]
    rules = [{"record": f"panel:{panel['id']}", "expr": panel["targets"][0]["expr"]} for panel in panels]
    (tmp_path / "rules.yml").write_text(yaml.dump({"groups": [{"name": "panels", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "rules.yml")


def test_rules_panels_and_docs_name_the_metrics_that_exist():
    def named(path):
        return set(re.findall(r"triblue_\w+", path.read_text()))

    assert set() < named(MONITORING / "alerts.yml") <= METRICS
    assert set() < named(MONITORING / "grafana.json") <= METRICS
    assert named(ROOT / "docs" / "mqtt.md") >= METRICS


def test_telegraf_parses_each_topic_that_it_takes_and_each_exists():
    inputs = tomllib.loads((MONITORING / "telegraf.conf").read_text())["inputs"]["mqtt_consumer"]
    for consumer in inputs:
        assert [rule["topic"] for rule in consumer["topic_parsing"]] == consumer["topics"]
        for rule in consumer["topic_parsing"]:
            assert locate(parse_topic("triblue", rule["topic"]))
            assert len({text.count("/") for text in rule.values()}) == 1


def test_telegraf_leaves_out_every_list_that_would_become_numbered_fields():
    inputs = tomllib.loads((MONITORING / "telegraf.conf").read_text())["inputs"]["mqtt_consumer"]
    lists = {
        (f"{field.name}_*", tuple(consumer.get("fieldexclude", ())))
        for consumer in inputs
        if "json_query" not in consumer  # which makes a point of each element of one list
        for topic in consumer["topics"]
        for field in msgspec.inspect.type_info(locate(parse_topic("triblue", topic)).type.payload).fields
        if isinstance(field.type, msgspec.inspect.ListType)
    }
    assert len(lists) >= 2 and all(pattern in excluded for pattern, excluded in lists)


def test_home_assistant_entities_are_distinct_and_read_fields_that_exist():
    receivers = tuple(ReceiverSettings(name=name) for name in ("roof 1", "roof.1", "střecha {{x}}"))
    messages = discovery(Settings(mqtt=MqttSettings(prefix="labs/time"), receivers=receivers))
    entities = [json.loads(payload) for _, payload in messages]
    assert len({entity["unique_id"] for entity in entities}) == len(dict(messages)) == len(messages) > 30
    for (topic, _), entity in zip(messages, entities, strict=True):
        assert re.fullmatch(r"homeassistant/(binary_)?sensor/[a-z0-9_]+/[a-z0-9_]+/config", topic)
        assert entity["availability_topic"] == "labs/time/lab/online"
        payload = locate(parse_topic("labs/time", entity["state_topic"])).type.payload
        fields = set(re.findall(r"value_json\.(\w+)", entity["value_template"]))
        assert set() < fields <= set(payload.__struct_fields__)
