import asyncio

from tests.support.simulated_events import Simulated
from tests.support.uploads import services_without_broker, stored_records
from triblue.daemon.identity import Identity
from triblue.daemon.monitor import Monitor
from triblue.daemon.receiver_store import ReceiverStore, restore
from triblue.simulator.scenario import ClockStep
from triblue.storage import state


def test_records_are_on_disk_before_the_state_that_says_they_were_made(tmp_path, monkeypatch):
    simulated, stored_at_write = Simulated(20, clock_steps=(ClockStep(10),)), []
    monkeypatch.setattr(
        state, "write_atomically", lambda *_: stored_at_write.append(stored_records(tmp_path, "/event"))
    )

    async def scenario():
        async with services_without_broker(tmp_path) as services:
            pipeline, stored = await restore(simulated.settings(), services)
            monitor = Monitor(simulated.settings(), services, "live", pipeline, Identity({}))
            monitor.handle(simulated.events)
            await ReceiverStore(monitor, stored).save()

    asyncio.run(scenario())
    (events,) = stored_at_write
    assert "clock_step" in [event["kind"] for event in events]
