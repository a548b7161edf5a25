"""The main job, with nothing but an installed triblue: serial bytes in, multipath and time out on MQTT."""

import asyncio
import json
import socket
import subprocess
import sys
import tempfile
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import aiomqtt

TRIBLUE = Path(sys.executable).with_name("triblue")
TRUE_CLOCK_NS = 50


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


async def results(port):
    """The first clock, and the first RMS, that are not null."""
    wanted, found = {"clock/G": "time_ns", "multipath/G/1C": "total_rms_ns"}, {}
    while True:
        try:
            async with aiomqtt.Client("127.0.0.1", port) as client:
                await client.subscribe([(f"triblue/lab/rx/{topic}", 0) for topic in wanted])
                async for message in client.messages:
                    field = wanted[message.topic.value.removeprefix("triblue/lab/rx/")]
                    if (value := json.loads(message.payload)[field]) is not None:
                        found[field] = value
                    if len(found) == len(wanted):
                        return found
        except aiomqtt.MqttError:
            await asyncio.sleep(0.2)


with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
    mqtt_port, http = free_port(), f"127.0.0.1:{free_port()}"
    names = "--name", "rx", "--station", "lab", "--state-dir", "state"
    for arguments in (
        ["simulate", "--link", "port", "--speed", "20"],
        ["run", f"{folder}/port", *names, "--mqtt-port", str(mqtt_port), "--http", http],
    ):
        stack.callback(stack.enter_context(subprocess.Popen([TRIBLUE, *arguments], cwd=folder)).terminate)
    found = asyncio.run(asyncio.wait_for(results(mqtt_port), 120))
    assert abs(found["time_ns"] - TRUE_CLOCK_NS) < 20, found
    assert 0.3 < found["total_rms_ns"] < 1.5, found
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{http}/") as page:
        assert b"triblue" in page.read()
    print(found)
