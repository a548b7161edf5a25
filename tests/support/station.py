"""What tests of the daemon put in and compare: simulated bytes, a config, results, memory."""

import itertools
import json
import re
from collections import defaultdict
from pathlib import Path

import psutil

from tests.support.programs import triblue
from triblue.simulator import Scenario, SimulatedReceiver


def simulated(**scenario):
    """The bytes of one epoch after another."""
    receiver = SimulatedReceiver(Scenario(protocol="ubx", **scenario))
    return map(receiver.epoch_bytes, itertools.count())


def config_file(folder, broker_url, receiver_keys="", **source_by_name):
    path = folder / "station.toml"
    tables = [
        f'[[receiver]]\nname = "{name}"\nsource = "{source}"\n{receiver_keys}\n'
        for name, source in source_by_name.items()
    ]
    path.write_text(f'[mqtt]\nbroker = "{broker_url}"\n' + "".join(tables))
    return path


def results(heard):
    """Payloads by topic, without alarms and retained state, of which only the latest need arrive."""
    return _by_topic((each.topic, each.payload) for each in heard if each.topic.count("/") > 2)


def results_of_replay(*arguments):
    done = triblue("replay", *arguments)
    assert done.returncode == 0, done.stderr
    return _by_topic((line["topic"], line["payload"]) for line in map(json.loads, done.stdout.splitlines()))


def differing_topics(live, replayed):
    """A recording has an end, at which `replay` also closes the running track and spikes. A port has none."""

    def agrees(topic):
        count = len(live.get(topic, ()))
        rest = replayed.get(topic, [])[count:]
        closing = [each for each in rest if each.get("kind") == "spike_end"]
        if topic.endswith("/track"):
            closing = [each for each in rest if each["time"] == rest[-1]["time"]]
        return live.get(topic, []) == replayed.get(topic, [])[:count] and rest == closing

    return [topic for topic in live | replayed if not agrees(topic)]


def _by_topic(messages):
    by_topic = defaultdict(list)
    for topic, payload in messages:
        if (
            topic.split("/")[3] not in ("status", "alarm", "skymap", "site", "rf")
            and payload.get("kind") != "alarm"
        ):
            by_topic[topic].append(payload)
    return dict(by_topic)


def receivers_bytes(archive):
    """What an archive's files hold, less the set-up."""
    data = b"".join(path.read_bytes() for path in sorted(archive.iterdir()))
    return re.sub(rb"\$PTBLS,[^\r]*\r\n", b"", data)


def peak_memory_mb(pid):
    """The sum of the peak resident sizes of a process and its children."""
    process = psutil.Process(pid)
    statuses = [Path(f"/proc/{each.pid}/status").read_text() for each in (process, *process.children())]
    return sum(int(re.search(r"VmHWM:\s*(\d+)", status)[1]) for status in statuses) * 1024 / 1e6
