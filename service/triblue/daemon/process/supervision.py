"""Keeps each job of the daemon running, and its failures away from the others."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from triblue.backoff import BackOff
from triblue_drivers.errors import InputError

_HEALTHY_AFTER_S = 60.0

log = logging.getLogger(__name__)


async def supervised(name: str, job: Callable[[], Awaitable[object]]) -> None:
    """Starts `job` again after each failure. Returns if it returns."""
    back_off = BackOff()
    while True:
        started_s = time.monotonic()
        try:
            await job()
        except InputError as error:
            log.warning("%s: %s; trying again", name, error)
        except Exception:
            log.exception("%s failed, and starts again", name)
        else:
            return
        if time.monotonic() - started_s > _HEALTHY_AFTER_S:
            back_off.reset()
        await back_off.pause()


async def first_to_end(*jobs: Coroutine[Any, Any, object]) -> None:
    """Runs the jobs until one returns or raises, then ends the others."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
