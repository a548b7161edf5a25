"""Keeps each job running and its failures away from the others, and the process healthy as a whole."""

import asyncio
import contextlib
import logging
import os
import socket
import time
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any

from triblue_drivers.errors import InputError
from triblue_drivers.transports.backoff import BackOff

_HEALTHY_AFTER_S = 60.0  # a job that ran this long is started again without a long pause
_FEEDS_PER_WATCHDOG_PERIOD = 3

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
        await cancel_and_wait(tasks)


async def cancel_and_wait(tasks: Sequence[asyncio.Task[Any]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


def notify_systemd(state: str) -> None:
    """Without systemd it does nothing."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.setblocking(False)
            systemd.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


async def feed_watchdog() -> None:
    """It vouches for the event loop alone: a restart would not cure an absent receiver or broker."""
    period_us = os.environ.get("WATCHDOG_USEC", "")
    while period_us.isdecimal() and int(period_us):
        notify_systemd("WATCHDOG=1")
        await asyncio.sleep(int(period_us) / 1e6 / _FEEDS_PER_WATCHDOG_PERIOD)
