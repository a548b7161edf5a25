"""The order in which a subscriber hears of an alarm, through the real publisher and Mosquitto."""

import asyncio

from tests.support.daemon import Listener
from tests.support.programs import Mosquitto
from triblue.alarms.board import AlarmBoard
from triblue.config.settings import MqttSettings, Settings
from triblue.daemon.publisher import Publisher
from triblue.storage.disk import Disk
from triblue.storage.outbox import Outbox

START = 1_700_000_000


async def deliver_backlog(folder, broker_url, messages):
    """All messages are waiting when the connection is made, as after an outage of the broker."""
    outbox = Outbox(folder / "outbox.sqlite", Disk())
    publisher = Publisher(Settings(mqtt=MqttSettings(broker=broker_url)), "test", outbox, print)
    for message in messages:
        publisher.publish(message)
    await outbox.store()
    tasks = [asyncio.create_task(job) for job in (outbox.keep_storing(), publisher.keep_connected())]
    await asyncio.wait_for(publisher.drain(), 60)
    await publisher.say_offline()
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
    await outbox.close()


def test_the_present_state_never_overtakes_the_transitions_that_led_to_it(tmp_path):
    board = AlarmBoard("rx")
    messages = [
        each for second in range(40) for each in board.observe("x", second % 2 == 0, "", START + second)
    ]
    with Mosquitto(tmp_path) as broker, Listener(tmp_path, broker.port) as listener:
        asyncio.run(deliver_backlog(tmp_path, broker.url, messages))
        listener.sync()
        heard = [payload["since"] for payload in listener.payloads("rx/alarm/x")]
    assert len(set(heard)) == 40
    assert heard == sorted(heard)
