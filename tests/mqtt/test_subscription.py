import asyncio
import gc
import os

import pytest
from aiomqtt import MqttError

from tests.support.programs import Mosquitto, free_port, triblue
from triblue.config.settings import MqttSettings
from triblue.mqtt.alarm_client import alarm_client
from triblue.mqtt.embedded import EmbeddedBroker
from triblue.mqtt.endpoint import Endpoint, endpoint
from triblue.mqtt.session import Outgoing, Received, connect
from triblue.mqtt.subscription import subscribe
from triblue_drivers.errors import InputError


def test_a_subscription_outlives_the_broker_and_leaks_nothing(tmp_path):
    broker = Mosquitto(tmp_path)
    mqtt = MqttSettings(broker=broker.url)

    async def scenario():
        states, received, descriptors = asyncio.Queue(), asyncio.Queue(), []

        async def listen():
            async for message in subscribe(mqtt, ["a/#"], states.put_nowait):
                received.put_nowait(message)

        task = asyncio.create_task(listen())
        for payload in b"1", b"2", b"3":
            assert await states.get() is False
            with broker:
                while not await states.get():
                    pass
                descriptors.append(len(os.listdir("/proc/self/fd")))  # noqa: PTH208
                async with connect(endpoint(mqtt)) as session:
                    await session.deliver([Outgoing("a/b", payload)])
                assert await received.get() == Received("a/b", payload, False)
        task.cancel()
        assert descriptors[0] == descriptors[-1]

    asyncio.run(asyncio.wait_for(scenario(), 120))


def test_a_command_names_an_absent_broker_and_not_its_password():
    port = free_port()
    with pytest.raises(InputError, match=f"broker mqtt://127.0.0.1:{port}: .*refused"):
        asyncio.run(alarm_client(MqttSettings(broker=f"mqtt://me:secret@127.0.0.1:{port}")).__aenter__())


def test_the_embedded_broker_replays_many_large_retained_messages():
    mqtt = MqttSettings(port=free_port())
    state = {f"a/{number}": bytes(300_000 if number == 0 else 500) for number in range(600)}

    async def scenario():
        broker, replayed = EmbeddedBroker(mqtt.port), {}
        await broker.start()
        try:
            async with connect(endpoint(mqtt)) as session:
                await session.deliver(Outgoing(topic, payload, True) for topic, payload in state.items())
                await session.listen(["a/#"])
                while len(replayed) < len(state):
                    topic, replayed[topic], retained = await session.receive()
                    assert retained
        finally:
            broker.stop()
        assert replayed == state

    asyncio.run(asyncio.wait_for(scenario(), 120))


@pytest.mark.parametrize("hangs_up", [False, True])
def test_a_connection_that_ends_while_it_opens_leaves_no_traceback(caplog, hangs_up):
    async def scenario():
        accepted = asyncio.Queue()
        server = await asyncio.start_server(lambda *ends: accepted.put_nowait(ends), "127.0.0.1", 0)

        async def open_one():
            async with connect(Endpoint(*server.sockets[0].getsockname())):
                pytest.fail("nobody answered")

        opening = asyncio.create_task(open_one())
        reader, writer = await accepted.get()
        await reader.read(1)
        if hangs_up:
            writer.close()
            with pytest.raises(MqttError, match="closed the connection"):
                await opening
        else:
            opening.cancel()
            await reader.read()  # until the client has hung up
            writer.close()
        await asyncio.sleep(0.05)
        server.close()

    asyncio.run(asyncio.wait_for(scenario(), 60))
    gc.collect()
    assert caplog.text == ""


def test_a_refusal_while_connected_is_one_line(tmp_path):
    with Mosquitto(tmp_path) as broker:
        done = triblue("alarms", "ack", "nosuch", "--broker", broker.url)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
