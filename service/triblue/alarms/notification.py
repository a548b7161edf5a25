"""Tells people of this station's alarms, through apprise. It needs no broker, and cannot stall a receiver.

Each address has its own queue and its own hourly limit. What cannot go out now, for the limit or a failure,
is kept across restarts and goes out later as one summary. Addresses hold secrets and are never logged.
"""

import asyncio
import contextlib
import hashlib
import logging
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from importlib.util import find_spec
from pathlib import Path

import msgspec
from msgspec import Struct, field

from triblue.config.secrets import read_secret_text
from triblue.config.settings import NotifySettings, Settings
from triblue.mqtt.session import Received
from triblue.payloads.events import Alarm
from triblue.payloads.topics import full_topic
from triblue.storage.disk import Disk
from triblue.storage.state import StateFile
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import HOUR_S
from triblue_drivers.transports.backoff import REFUSED, BackOff

_MAX_IDS = 1000  # transitions remembered, so that one that is published again is not told again
_MAX_LINES, _MAX_LINE_LENGTH, _MAX_TITLE_LENGTH = 30, 400, 120  # so that chat services take a summary whole

log = logging.getLogger(__name__)


class Backlog(Struct):
    """What one address has not been told yet: the latest lines, and a count of those before them."""

    lines: list[str] = field(default_factory=list)
    earlier: int = 0
    up_to_last_alarm: int = 0  # how many changes there are up to the last that raised an alarm

    @property
    def count(self) -> int:
        return self.earlier + len(self.lines)

    def add(self, line: str, *, raises: bool) -> None:
        self.earlier += len(self.lines) >= _MAX_LINES
        self.lines = [*self.lines, line][-_MAX_LINES:]
        if raises:
            self.up_to_last_alarm = self.count

    def drop_oldest(self, count: int) -> None:
        del self.lines[: max(count - self.earlier, 0)]
        self.earlier = max(self.earlier - count, 0)
        self.up_to_last_alarm = max(self.up_to_last_alarm - count, 0)


class NotifierState(Struct):
    seen: list[str] = field(default_factory=list)  # ids of transitions
    raised: set[str] = field(default_factory=set)  # alarms whose end is still to be told
    backlogs: dict[str, Backlog] = field(default_factory=dict)  # by a digest of the address

    def keep_only(self, digests: list[str]) -> None:
        """An address that is new starts with nothing to tell, and one that is gone is forgotten."""
        if gone := self.backlogs.keys() - set(digests):
            log.info("%d addresses have left the config, and what waited for them is dropped", len(gone))
        self.backlogs = {digest: self.backlogs.get(digest, Backlog()) for digest in digests}

    def note(self, name: str, alarm: Alarm) -> bool:
        """Queues a line if this state of the alarm `name` is news."""
        raised = alarm.state == "active"
        cleared = not alarm.active and alarm.state != "shelved" and name in self.raised
        if alarm.id in self.seen or not (raised or cleared):
            return False
        self.seen = [*self.seen, alarm.id][-_MAX_IDS:]
        (self.raised.add if raised else self.raised.discard)(name)
        line = f"ALARM {name}: {alarm.message}" if raised else f"cleared {name}"
        line = " ".join(f"{line[:_MAX_LINE_LENGTH]} ({alarm.since[:24]})".split())
        for backlog in self.backlogs.values():
            backlog.add(line, raises=raised)
        return True


class HourlyLimit:
    def __init__(self, max_per_hour: int) -> None:
        self._sent_s: deque[float] = deque(maxlen=max_per_hour)

    def wait_s(self, now_s: float) -> float:
        full = len(self._sent_s) == self._sent_s.maxlen
        return max(self._sent_s[0] + HOUR_S - now_s, 0.0) if full else 0.0

    def spend(self, now_s: float) -> None:
        self._sent_s.append(now_s)


def checked_addresses(notify: NotifySettings) -> list[str]:
    """The apprise URLs of the settings. Raises InputError if one cannot work."""
    lines = read_secret_text(notify.urls_file).split("\n") if notify.urls_file else []
    urls = [url.strip() for url in (*notify.urls, *lines)]
    urls = list(dict.fromkeys(url for url in urls if url and not url.startswith("#")))
    if not urls:
        if notify.urls_file:
            raise InputError(f"the notification file {notify.urls_file} holds no address")
        return []
    if find_spec("apprise") is None:
        raise InputError("notifications need apprise: install triblue with its extra, as 'triblue[notify]'")
    for name in "apprise", "urllib3":  # both quote addresses
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    import apprise

    for number, url in enumerate(urls, start=1):
        if not apprise.Apprise().add(url):
            raise InputError(
                f"notification address {number} is not one that apprise knows; "
                "write it like mailtos://user:password@example.org or jsons://example.org/hook"
            )
    return urls


async def run_notifier(
    settings: Settings, state_dir: Path, alarms: asyncio.Queue[Received], disk: Disk
) -> None:
    """Runs for ever. `alarms` gives this station's alarm states, as they are published."""
    urls = await asyncio.to_thread(checked_addresses, settings.notify)
    state_file = StateFile(state_dir / "notifications.json", NotifierState, disk)
    state = await state_file.load() or NotifierState()
    digests = [hashlib.sha256(url.encode()).hexdigest()[:8] for url in urls]
    state.keep_only(digests)
    channels = [
        _Channel(number, url, state.backlogs[digest], settings, lambda: state_file.save(state))
        for number, (url, digest) in enumerate(zip(urls, digests, strict=True), start=1)
    ]
    root = full_topic(settings.mqtt.prefix, settings.station, "")
    async with asyncio.TaskGroup() as tasks:
        for channel in channels:
            tasks.create_task(channel.run())
        while True:
            received = await alarms.get()
            owner, _, kind = received.topic.removeprefix(root).rpartition("/alarm/")
            alarm = msgspec.json.decode(received.payload, type=Alarm)
            if state.note(f"{settings.station}/{owner}/{kind}", alarm):
                await state_file.save(state)
                for channel in channels:
                    channel.news.set()


def compose(station: str, backlog: Backlog) -> tuple[str, str]:
    """Title and body."""
    if backlog.count == 1:
        return f"triblue: {backlog.lines[0][:_MAX_TITLE_LENGTH]}", backlog.lines[0]
    earlier = [f"({backlog.earlier} earlier ones are not listed)"] if backlog.earlier else []
    return f"triblue: {backlog.count} alarm changes at {station}", "\n".join(earlier + backlog.lines)


class _Channel:
    def __init__(
        self,
        number: int,
        url: str,
        backlog: Backlog,
        settings: Settings,
        save: Callable[[], Awaitable[object]],
    ) -> None:
        self.news = asyncio.Event()
        self._name = f"notification address {number} ({url.partition(':')[0]})"
        self._url, self._backlog, self._save = url, backlog, save
        self._station = settings.station
        self._limit = HourlyLimit(settings.notify.most_per_hour)

    async def run(self) -> None:
        backlog, back_off = self._backlog, BackOff(REFUSED)
        while True:
            while not backlog.lines:
                self.news.clear()
                await self.news.wait()
            if wait_s := self._limit.wait_s(time.monotonic()):
                log.warning("%s is at its hourly limit: a summary follows in %.0f s", self._name, wait_s)
                await asyncio.sleep(wait_s)
            told = backlog.count
            if await self._send(*compose(self._station, backlog), failure=backlog.up_to_last_alarm > 0):
                self._limit.spend(time.monotonic())
                backlog.drop_oldest(told)  # more may have come meanwhile
                back_off.reset()
                await self._save()
            else:
                log.warning("%s failed; trying again within %.0f s", self._name, back_off.next_s)
                await back_off.pause()

    async def _send(self, title: str, body: str, *, failure: bool) -> bool:
        """In a daemon thread, so that a server that hangs cannot hold up the daemon's exit."""
        import apprise

        outcome: Future[bool] = Future()
        outcome.set_running_or_notify_cancel()
        kind = "failure" if failure else "success"

        def send() -> None:
            sent = False
            with contextlib.suppress(Exception):  # its text may quote the address
                target = apprise.Apprise(self._url, asset=apprise.AppriseAsset(async_mode=False))
                sent = bool(target.notify(body=body, title=title, notify_type=kind, body_format="text"))
            outcome.set_result(sent)

        threading.Thread(target=send, daemon=True).start()
        return await asyncio.wrap_future(outcome)
