"""The history as the event loop sees it: all SQLite work happens in one thread of its own."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from triblue.dashboard.history.database import Database
from triblue.dashboard.history.recorder import Batch, Recorder
from triblue.dashboard.history.storage import Storage
from triblue.mqtt.schema import TopicAddress

WRITE_EVERY_S = 2.0
_WRITE_EARLY_BYTES = 200_000  # Python keeps the memory that the largest batch took
_CLOSE_WITHIN_S = 2.0

_Result = TypeVar("_Result")


class History:
    def __init__(self, path: Path | None, max_bytes: float) -> None:
        """With no path, it lives in memory."""
        self.recorder = Recorder()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="history")
        self._storage = self._thread.submit(Storage, path, max_bytes)
        self._turn = asyncio.Lock()  # so that batches wait in the bounded recorder, not in the thread's queue
        self._filled = asyncio.Event()

    @property
    def problem(self) -> str | None:
        return self._storage.result().problem if self._storage.done() else None

    def add(self, address: TopicAddress, message: Any, time_s: float) -> None:
        """A burst, as from an uploaded file, is written while it comes."""
        self.recorder.add(address, message, time_s)
        if self.recorder.waiting_bytes > _WRITE_EARLY_BYTES:
            self._filled.set()

    def forget(self, source: str) -> None:
        """Drops all that has arrived from a source so far."""
        self._thread.submit(
            self._write_and_read, self.recorder.take(), lambda database: database.forget(source)
        )

    async def keep_writing(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(WRITE_EVERY_S):
                    await self._filled.wait()
            self._filled.clear()
            await self.read(lambda _: None)

    async def read(self, query: Callable[[Database], _Result]) -> _Result:
        """Runs `query` on all that has arrived so far."""
        async with self._turn:
            work = self._thread.submit(self._write_and_read, self.recorder.take(), query)
            return await asyncio.shield(asyncio.wrap_future(work))

    async def close(self) -> None:
        self._thread.submit(self._write_and_read, self.recorder.take(), lambda _: None)
        closing = self._thread.submit(lambda: self._storage.result().close())
        self._thread.shutdown(wait=False)
        await asyncio.wait([asyncio.wrap_future(closing)], timeout=_CLOSE_WITHIN_S)

    def _write_and_read(self, batch: Batch, query: Callable[[Database], _Result]) -> _Result:
        storage = self._storage.result()
        storage.write(batch)
        return storage.use(query)
