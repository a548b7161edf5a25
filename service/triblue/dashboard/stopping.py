"""Runs a subscriber as a program of its own."""

import asyncio
import contextlib
import signal
from collections.abc import Coroutine
from typing import Any


def run_until_stopped(job: Coroutine[Any, Any, None]) -> None:
    """SIGTERM and SIGINT cancel `job`, which then tidies up."""

    async def run() -> None:
        task = asyncio.create_task(job)
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    asyncio.run(run())
