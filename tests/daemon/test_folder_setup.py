"""Each upload is read under the set-up that it carries, and a port under its config."""

import asyncio

from tests.support.uploads import SimulatedUploads, WatchedFolder, services_without_broker
from triblue.config.settings import DelaySettings, ReceiverSettings
from triblue.config.setup import Setup
from triblue.daemon.identity import Identity
from triblue.daemon.monitor import Monitor
from triblue.daemon.sources.folder.uploads import PATIENCE_S
from triblue.pipeline import Pipeline
from triblue_drivers.rinex.setup_comments import setup_comments


def recorded(cable_ns):
    return Setup.of(ReceiverSettings(delays=DelaySettings(cable_ns=cable_ns))).recorded()


def with_cable(observations, cable_ns):
    comments = "".join(f"{comment:60}COMMENT\n" for comment in setup_comments(recorded(cable_ns)))
    end = b" " * 60 + b"END OF HEADER"
    return observations.replace(end, comments.encode() + end)


def test_each_file_has_its_own_setup_also_if_it_is_late(tmp_path):
    hour = SimulatedUploads(40, start_h=24)
    uploads = [
        (with_cable(hour.observations(20, 30), 30.0), 30.0),
        (with_cable(hour.observations(10, 20), 20.0), 20.0),
        (with_cable(hour.observations(20, 30), 99.0), 20.0),  # no epoch of it is new
        (hour.observations(0, 10), 0.0),
        (with_cable(hour.observations(30, 40), 30.0), 30.0),
    ]
    with WatchedFolder(tmp_path, delays=DelaySettings(reference_ns=5.0)) as watched:
        for number, (content, cable_ns) in enumerate(uploads):
            watched.upload(f"{number}.rnx", content)
            watched.wait(PATIENCE_S)
            delays = watched.monitor.pipeline.front.settings.delays
            assert (delays.cable_ns, delays.reference_ns) == (cable_ns, 5.0)
        assert watched.monitor.epochs == 40


def test_a_port_ignores_a_recorded_setup(tmp_path):
    async def cable_ns(kind):
        async with services_without_broker(tmp_path) as services:
            settings = ReceiverSettings()
            monitor = Monitor(settings, services, kind, Pipeline(settings), Identity({}))
            monitor.handle([recorded(30.0)])
            return monitor.pipeline.front.settings.delays.cable_ns

    assert [asyncio.run(cable_ns(kind)) for kind in ("live", "file")] == [0.0, 30.0]
