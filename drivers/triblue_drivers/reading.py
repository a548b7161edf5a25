"""The library's front door: any source as an async iterator."""

import asyncio
import logging
import os
import time
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing, suppress
from datetime import date
from itertools import islice
from pathlib import Path

from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.recording import Recording
from triblue_drivers.receiver import Connection
from triblue_drivers.stream.decoder import StreamDecoder
from triblue_drivers.transports.address import is_address

EXPLAIN_AFTER_S = 10.0
# After this long with no byte, an epoch that waits for its end is given out.
QUIET_S = 3.0
_EVENTS_PER_THREAD_CALL = 64

log = logging.getLogger("triblue_drivers")


async def read_events(
    source: str | os.PathLike[str],
    *,
    baud: int | None = None,
    configure: bool = False,
    day: date | None = None,
) -> AsyncGenerator[Event, None]:
    """Everything that a serial device, tcp:// or ntrip:// address, file or folder gives, until it ends.

    Without `baud` the rate is found. Only with `configure` is anything written to the receiver. `day` dates
    a stream that carries no week. Raises InputError if the source cannot be used.
    """
    text = os.fspath(source)
    if is_address(text) or await asyncio.to_thread(_is_port, Path(text)):
        decoder = StreamDecoder(day, clock=time.time, explain=False)
        events = _live(Connection(text, baud=baud, configure=configure), decoder)
    else:
        events = _recorded(Path(text), day)
    async with aclosing(events):
        async for event in events:
            yield event


async def read_epochs(
    source: str | os.PathLike[str],
    *,
    baud: int | None = None,
    configure: bool = False,
    day: date | None = None,
) -> AsyncGenerator[Epoch, None]:
    """The epochs of `read_events`. Notices are logged. Raises InputError if the source ends without any."""
    any_epoch, notice = False, "the source ended"
    async with aclosing(read_events(source, baud=baud, configure=configure, day=day)) as events:
        async for event in events:
            if isinstance(event, Epoch):
                any_epoch = True
                yield event
            elif isinstance(event, Notice):
                notice = event.message
                log.warning("%s", notice)
    if not any_epoch:
        raise InputError(notice)


def _is_port(path: Path) -> bool:
    return path.is_char_device() or (not path.exists() and path.absolute().is_relative_to("/dev"))


async def _live(connection: Connection, decoder: StreamDecoder) -> AsyncGenerator[Event, None]:
    async with connection:
        any_epoch, ended, explanation = False, False, ""
        told: set[str] = set()
        explain_at_s = time.monotonic() + EXPLAIN_AFTER_S
        while not ended:
            data = None
            with suppress(TimeoutError):
                async with asyncio.timeout(QUIET_S):
                    data = await anext(connection, b"")
            events, ended = decoder.feed(data) if data else decoder.flush(), data == b""
            events += [Notice(warning) for warning in connection.warnings if warning not in told]
            told.update(connection.warnings)
            any_epoch = any_epoch or any(isinstance(event, Epoch) for event in events)
            overdue = not any_epoch and time.monotonic() >= explain_at_s
            if (ended and not any_epoch) or (overdue and explanation != connection.why_no_epochs(decoder)):
                explanation = connection.why_no_epochs(decoder)
                events.append(Notice(f"no measurements: {explanation}"))
            for event in events:
                yield event


async def _recorded(path: Path, day: date | None) -> AsyncGenerator[Event, None]:
    events = _file_events(path, day)
    while batch := await asyncio.to_thread(lambda: list(islice(events, _EVENTS_PER_THREAD_CALL))):
        for event in batch:
            if isinstance(event, InputError):
                raise event
            yield event


def _file_events(path: Path, day: date | None) -> Iterator[Event | InputError]:
    """An error is handed on in its place, so that the events before it in a batch are not lost."""
    any_epoch = False
    try:
        recording = Recording(path, day)
        for event in recording:
            any_epoch |= isinstance(event, Epoch)
            yield event
    except InputError as error:
        yield error
    except OSError as error:
        yield InputError(f"{path}: {error.strerror or error}")
    else:
        if not any_epoch:
            yield Notice(f"no measurements in {path}: {recording.why_no_epochs()}")
