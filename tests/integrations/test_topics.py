import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from tests.support import made_messages as made
from tests.support.dashboard import publish
from tests.support.data import real
from tests.support.programs import TRIBLUE, Mosquitto, wait_for
from triblue.mqtt.asyncapi import document
from triblue.mqtt.schema import LINK_TOPICS, RECEIVER_TOPICS

DOCS = Path(__file__).resolve().parents[2] / "docs"


def published():
    return json.loads((DOCS / "asyncapi.json").read_text())


def validators():
    """{channel: (its address as a pattern, a validator)}, from the published document alone."""
    whole, found = published(), {}
    for name, channel in whole["channels"].items():
        [message] = channel["messages"]
        schema = whole["components"]["messages"][message]["payload"] | {"components": whole["components"]}
        found[name] = re.compile(re.sub(r"{\w+}", "[^/]+", channel["address"])), Draft7Validator(schema)
    return found


def test_the_published_document_is_current():
    assert published() == json.loads(json.dumps(document())), (
        "run: python -m triblue.mqtt.asyncapi > docs/asyncapi.json"
    )


def test_the_schema_refuses_a_missing_key_and_a_wrong_type():
    validator = validators()["receiver_status"][1]
    status = json.loads(made.wire(made.status()))
    assert validator.is_valid(status)
    assert not validator.is_valid(status | {"epochs": "7"})
    assert not validator.is_valid({key: value for key, value in status.items() if key != "caveats"})


def validated_channels(*replay_arguments):
    channels, seen = validators(), set()
    with subprocess.Popen([*TRIBLUE, "replay", *replay_arguments], stdout=subprocess.PIPE) as replay:
        for line in replay.stdout:
            message = json.loads(line, parse_constant=pytest.fail)
            [name] = [name for name, (pattern, _) in channels.items() if pattern.fullmatch(message["topic"])]
            channels[name][1].validate(one_of_each_shape(message["payload"]))
            seen.add(name)
    assert replay.returncode == 0
    return seen


def test_every_message_of_a_real_replay_validates():
    expected = {name for name in validators() if name.startswith("receiver_")}
    assert expected - validated_channels(real("raw/greis/alpha_14h.jps")) == {
        "receiver_command",
        "receiver_pps",
    }


def test_every_message_of_a_replay_with_a_counter_validates(tmp_path):
    capture, counter = tmp_path / "capture.ubx", ["--counter", tmp_path / "logs"]
    simulate = [*TRIBLUE, "simulate", "--protocol", "ubx", "--duration", "30", "--out", capture]
    subprocess.run([*simulate, *counter], check=True)
    assert "receiver_pps" in validated_channels(capture, *counter)


def one_of_each_shape(payload):
    """Rows have no constraint but their keys and types, so like rows need checking once: 20 times quicker."""
    for key in {"rows", "cells"} & payload.keys():
        payload[key] = list({(*row, *map(type, row.values())): row for row in payload[key]}.values())
    return payload


def test_the_docs_list_every_topic():
    text = (DOCS / "mqtt.md").read_text()
    for stem, kinds in (("<rx>", RECEIVER_TOPICS), ("link/<name>", LINK_TOPICS)):
        for kind in kinds:
            assert f"`{stem}/{kind.pattern.replace('{', '<').replace('}', '>')}`" in text


def test_the_ten_line_subscriber_in_the_docs_works(tmp_path):
    [program] = re.findall(r"```python\n(.*?)```", (DOCS / "mqtt.md").read_text(), re.DOTALL)
    assert len([line for line in program.splitlines() if line]) <= 10
    output = tmp_path / "output"
    with Mosquitto(tmp_path) as broker, output.open("w") as stream:
        publish(broker.port, [("clock/G", made.clock(made.START_S, 12.5))], retain=True)
        subscriber = subprocess.Popen(
            [sys.executable, "-uc", program.replace("1883", str(broker.port))], stdout=stream
        )
        try:
            wait_for(lambda: output.read_text().endswith("\n"), "a line")
        finally:
            subscriber.kill()
            subscriber.wait()
    assert output.read_text() == "triblue/lab/rx/clock/G 2015-07-23T00:00:00.000Z 12.5\n"
