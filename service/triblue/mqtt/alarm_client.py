"""An operator's side of the alarm topics: read the retained states, send a command, and see its effect."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

import msgspec
from aiomqtt import MqttError

from triblue.config.settings import MqttSettings
from triblue.mqtt.endpoint import endpoint
from triblue.mqtt.session import Outgoing, Session, connect
from triblue.payloads.events import Alarm, AlarmCommand, check_acceptable
from triblue.payloads.topics import COMMAND, LINK, ONLINE, full_topic, parse_topic
from triblue_drivers.errors import InputError

# MQTT does not mark the end of the retained messages.
_FIRST_S, _QUIET_S, _MAX_READ_S = 2.0, 0.5, 10.0
_ANSWER_S = 5.0


class AlarmClient:
    def __init__(self, session: Session, prefix: str) -> None:
        self.alarms: dict[str, Alarm] = {}  # by station/owner/kind
        self._offline: set[str] = set()
        self._session, self._prefix = session, prefix

    def is_offline(self, name: str) -> bool:
        return name.partition("/")[0] in self._offline

    def find(self, wanted: str) -> str:
        """The one alarm whose name ends with these levels."""
        names = sorted(self.alarms)
        if wanted in names:
            return wanted
        found = [name for name in names if f"/{name.lower()}".endswith(f"/{wanted.strip().lower()}")]
        if len(found) > 1:
            raise InputError(f"{wanted!r} may be any of these, so write more of it: {', '.join(found)}")
        if not found:
            raise InputError(f"the broker knows no alarm {wanted!r}; `triblue alarms` lists those it has")
        return found[0]

    async def read_retained(self) -> None:
        below = ONLINE, "+/alarm/+", f"{LINK}/+/alarm/+"
        if not await self._session.listen([full_topic(self._prefix, "+", topic) for topic in below]):
            raise MqttError("it refused the subscription: check its access list")
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_MAX_READ_S):
                while True:
                    await asyncio.wait_for(self._receive(), _QUIET_S if self.alarms else _FIRST_S)

    async def carry_out(self, name: str, command: AlarmCommand) -> None:
        """Raises InputError unless the command takes effect. A broker may drop it without a word."""
        if command.action == "accept":
            check_acceptable(command.kind)
        if not await self.command(name, command, _ANSWER_S):
            cause = "its station is offline" if self.is_offline(name) else "may you send commands?"
            raise InputError(f"nobody answered for {name!r} within {_ANSWER_S:g} s: {cause}")

    async def command(self, name: str, command: AlarmCommand, timeout_s: float) -> bool:
        """True once the alarm's state shows the command's effect; False if nobody answers."""
        before = self.alarms[name]
        if command.action == "acknowledge" and not before.active:
            raise InputError(f"{name} is {before.state}, so there is nothing to acknowledge")
        if command.action == "acknowledge" and before.state == "shelved":
            raise InputError(f"{name} is shelved: unshelve it first")
        if command.action == "accept" and not before.active:
            raise InputError(f"{name} is {before.state}, so there is nothing to accept")
        if command.action != "shelve" and _took_effect(before, command):
            return True
        topic = f"{self._prefix}/{name.rpartition('/')[0]}/{COMMAND}"
        try:
            async with asyncio.timeout(timeout_s):
                await self._session.deliver([Outgoing(topic, msgspec.json.encode(command))])
                while self.alarms[name].id == before.id or not _took_effect(self.alarms[name], command):
                    await self._receive()
        except TimeoutError:
            return False
        return True

    async def _receive(self) -> None:
        received = await self._session.receive()
        topic = parse_topic(self._prefix, received.topic)
        if topic and topic.kind == ONLINE:
            (self._offline.discard if received.payload == b"online" else self._offline.add)(topic.station)
        elif topic:
            with contextlib.suppress(ValueError, RecursionError):
                alarm = msgspec.json.decode(received.payload, type=Alarm)
                self.alarms[f"{topic.station}/{topic.owner}/{topic.detail}"] = alarm


def _took_effect(alarm: Alarm, command: AlarmCommand) -> bool:
    if command.action == "accept":
        return not alarm.active
    if command.action == "acknowledge":
        return alarm.state == "acknowledged"
    return (alarm.state == "shelved") == (command.action == "shelve")


@contextlib.asynccontextmanager
async def alarm_client(mqtt: MqttSettings) -> AsyncIterator[AlarmClient]:
    """A client that has read the retained states."""
    broker = endpoint(mqtt)
    try:
        async with connect(broker) as session:
            client = AlarmClient(session, mqtt.prefix)
            await client.read_retained()
            yield client
    except MqttError as error:
        raise InputError(f"broker {broker}: {error}; is `triblue run` running there?") from None
