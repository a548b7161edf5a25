"""Plays a recording once, at `speed` data seconds per second. It waits for the broker and loses nothing."""

import asyncio
import itertools
import time
from collections import Counter
from collections.abc import AsyncIterator
from pathlib import Path

from triblue.config.settings import ReceiverSettings
from triblue.daemon.monitor import Monitor
from triblue.pipeline.recording import with_setups_logged
from triblue_drivers.counter.recorded import with_counter
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event
from triblue_drivers.files.recording import Recording

_EVENTS_PER_READ = 50
_MIN_GAP_S, _MIN_GAP_INTERVALS = 60.0, 1.5  # a longer step is a gap, which nobody wants to sit through
_MAX_CATCH_UP_S = 1.0


async def read_in_thread(
    recording: Recording, counters: Counter[str], given: ReceiverSettings | None = None
) -> AsyncIterator[Event]:
    """So a slow disk or share holds up no live receiver. What the recording counts is added to `counters`.

    `given` are the settings of a played recording, which go over its own.
    """
    iterator, counted = with_counter(recording, given.counter.source if given else None), Counter[str]()
    if given:
        iterator = with_setups_logged(iterator, Path(given.source), given)

    def some() -> tuple[list[Event], InputError | None]:
        batch: list[Event] = []
        try:
            batch.extend(itertools.islice(iterator, _EVENTS_PER_READ))
        except InputError as error:
            return batch, error
        return batch, None

    while True:
        batch, error = await asyncio.to_thread(some)
        counters.update(recording.counters - counted)
        counted = recording.counters.copy()
        for event in batch:
            yield event
        if error:
            raise error
        if not batch:
            return


async def play(monitor: Monitor) -> None:
    settings, navigation, publisher = monitor.settings, monitor.navigation, monitor.services.publisher
    pace, fault = _Pace(settings.speed), None
    try:
        recording = await asyncio.to_thread(
            Recording, Path(settings.source), settings.day, None, navigation, span=settings.span
        )
        async for event in read_in_thread(recording, monitor.counters, settings):
            if isinstance(event, Epoch):
                await pace.wait_for(event, monitor.pipeline.interval_s)
            monitor.handle([event])
            await publisher.room()
        if not monitor.epochs:
            fault = f"the recording has ended without a measurement: {recording.why_no_epochs()}"
    except InputError as error:
        fault = f"the recording has ended: {error}"
    monitor.publish(monitor.pipeline.finish())
    await publisher.room(max_waiting=0)
    if fault:
        monitor.set_source_state("disconnected", fault)
    else:
        monitor.end(f"the recording has ended after {monitor.epochs} epochs")


class _Pace:
    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._data_s: float | None = None
        self._due_s = 0.0

    async def wait_for(self, epoch: Epoch, interval_s: float | None) -> None:
        """A gap in the data takes one interval, or none."""
        data_s, now_s = epoch.time.total_s(), time.monotonic()
        if self._speed and self._data_s is not None:
            step_s = max(data_s - self._data_s, 0.0)
            if step_s > max(_MIN_GAP_S, _MIN_GAP_INTERVALS * (interval_s or 0.0)):
                step_s = min(interval_s or 0.0, _MIN_GAP_S)
            # After a wait for the broker it goes on at its pace, and does not race to catch up.
            self._due_s = max(self._due_s, now_s - _MAX_CATCH_UP_S) + step_s / self._speed
            await asyncio.sleep(self._due_s - now_s)
        else:
            self._due_s = now_s
        self._data_s = data_s
