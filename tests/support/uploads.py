"""A simulated receiver's RINEX, in any pieces, and a daemon's parts without its process or a broker."""

import asyncio
import contextlib
import functools
import json
import re
import sqlite3
from collections import Counter
from time import gmtime, strftime

from tests.support.rinex_text import labelled, navigation_header, navigation_record
from triblue.config.settings import MqttSettings, ReceiverSettings, Settings
from triblue.daemon.identity import Identity
from triblue.daemon.monitor import Monitor
from triblue.daemon.publisher import Publisher
from triblue.daemon.receiver_store import ReceiverStore, restore
from triblue.daemon.services import Services
from triblue.daemon.sources.folder.source import FolderSource
from triblue.daemon.sources.folder.uploads import SETTLE_S, Now
from triblue.simulator import Scenario, SimulatedReceiver
from triblue.simulator.constellation import KLOBUCHAR
from triblue.storage.disk import Disk
from triblue.storage.outbox import Outbox
from triblue_drivers.events import AntennaPosition, ReceiverInfo
from triblue_drivers.files.export import rinex_text
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.rinex.writer import Station

_FIRST_DAY_UNIX_S = 315_964_800
_INAV_SOURCES = 517
_START_UNIX_S = 1e9


class SimulatedUploads:
    """`count` epochs, 30 s apart, from `start_h` hours into the Sunday that is MJD 61044."""

    def __init__(self, count, start_h=0.0, model="simulated", **scenario):
        start = GpsTime(2400, start_h * 3600.0)
        self._receiver = SimulatedReceiver(Scenario(protocol="ubx", rate_hz=1 / 30, start=start, **scenario))
        self.count, self.position_m = count, self._receiver.scenario.position_m
        station = [ReceiverInfo(model=model), AntennaPosition(self.position_m, fixed=True)]
        epochs = [self._receiver.truth(index).epoch for index in range(count)]
        text = "".join(rinex_text([*station, *epochs], Station("TEST")))
        header, *self._epochs = re.split(r"(?m)^(?=> )", text)
        self._header = re.sub(r"(?m)^.*TIME OF LAST OBS.*\n", "", header)

    def observations(self, first=0, stop=None):
        return (self._header + "".join(self._epochs[first:stop])).encode()

    @functools.cache  # noqa: B019 - a few per test session
    def navigation(self, first=0, stop=None, systems="GE"):
        """What was broadcast during those epochs."""
        indices = range(self.count)[first:stop]
        heard = {
            each: None for at in (*indices[::10], indices[-1]) for each in self._receiver.ephemerides(at)
        }
        ionosphere = "".join(
            labelled(name + "".join(f"{value:12.4E}" for value in values), "IONOSPHERIC CORR")
            for name, values in (("GPSA ", KLOBUCHAR.alpha), ("GPSB ", KLOBUCHAR.beta))
        )
        records = [_record(each) for each in heard if each.sat[0] in systems]
        return (navigation_header(extra=ionosphere * ("G" in systems)) + "".join(records)).encode()


def _record(e):
    galileo = e.sat[0] == "E"
    values = [
        e.af0_s, e.af1, e.af2_per_s, e.iode, e.crs_m, e.delta_n_rad_s, e.m0_rad, e.cuc_rad, e.eccentricity,
        e.cus_rad, e.sqrt_a, e.toe.tow_s, e.cic_rad, e.omega0_rad, e.cis_rad, e.i0_rad, e.crc_m,
        e.perigee_rad, e.omega_dot_rad_s, e.i_dot_rad_s, _INAV_SOURCES if galileo else 1, e.toe.week, 0, 2,
        0, e.tgd_s, e.tgd2_s if galileo else e.iode, e.toe.tow_s, 4,
    ]  # fmt: skip
    toc = strftime("%Y %m %d %H %M %S", gmtime(_FIRST_DAY_UNIX_S + e.toc.total_s()))
    return navigation_record(f"{e.sat} {toc}", values)


@contextlib.asynccontextmanager
async def services_without_broker(state_dir):
    """No measurement is published, so nothing waits for a broker. Records stay in the outbox."""
    settings, disk = Settings(mqtt=MqttSettings(topics=())), Disk()
    outbox = Outbox(state_dir / "outbox.sqlite", disk)
    publisher = Publisher(settings, "test", outbox, print)
    try:
        yield Services(settings, state_dir, disk, outbox, publisher, False, asyncio.Lock())
    finally:
        await outbox.close()
        disk.close()


class WatchedFolder:
    """The daemon's folder source with a clock of our own. Each `with` is one run of the daemon."""

    def __init__(self, tmp_path, **settings):
        self.folder, self.state = tmp_path / "uploads", tmp_path / "state"
        self.day_files = self.state / "receivers/rx/cggtts"
        self.folder.mkdir(exist_ok=True)
        self.settings = ReceiverSettings(source=str(self.folder), **settings)
        self._passed_s = 0.0

    def upload(self, name, content):
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)

    def wait(self, seconds=0.0):
        """Lets the uploads so far settle, and then that time pass."""
        for step_s in 0.0, SETTLE_S, seconds:
            self._passed_s += step_s
            self.look()

    def look(self):
        self._runner.run(self._source.poll())

    def tracks(self):
        return stored_records(self.state, "/track")

    def notice(self):
        return self.monitor.pipeline.status("waiting", None, Counter()).payload.notice

    def _now(self):
        """It stays behind the files' times, so each upload's age is the time since we first saw it."""
        return Now(self._passed_s, _START_UNIX_S + self._passed_s)

    async def _start(self):
        services = await self._stack.enter_async_context(services_without_broker(self.state))
        pipeline, stored = await restore(self.settings, services, folder=True)
        self.monitor = Monitor(self.settings, services, "folder", pipeline, Identity(stored.receiver))
        await self.monitor.tracks.restore()
        store = ReceiverStore(self.monitor, stored)
        self._stack.push_async_callback(store.close)
        self._source = FolderSource(self.monitor, store, self._now)

    def __enter__(self):
        self._runner, self._stack = asyncio.Runner(), contextlib.AsyncExitStack()
        self._runner.run(self._start())
        return self

    def __exit__(self, *_):
        self._runner.run(self._stack.aclose())
        self._runner.close()


def stored_records(state_dir, topic_ending):
    """The payloads in the outbox, as the next process would find them."""
    with contextlib.closing(sqlite3.connect(state_dir / "outbox.sqlite")) as database:
        rows = database.execute("SELECT topic, payload FROM outbox ORDER BY id").fetchall()
    return [json.loads(payload) for topic, payload in rows if topic.endswith(topic_ending)]
