"""Gives a recording its counter's readings, from the daemon's archive or from OpenTTP's logs."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from triblue_drivers.counter import COUNTER_OFF
from triblue_drivers.counter.openttp import is_log, with_logs
from triblue_drivers.counter.reading import CounterReading
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, RecordedSetup

# An archive's file begins anywhere, so its first epochs may come before its first reading.
_EPOCHS_TO_LOOK_AHEAD = 12
_MAX_EVENTS_TO_LOOK_AHEAD = 1000


def with_counter(events: Iterable[Event], source: str | None) -> Iterator[Event]:
    """A recording's events. If there is a counter, a CounterReading says so before the first epoch.

    `source` is the counter's in the settings. If that is a port, the recording must be the daemon's archive,
    which holds the readings, or its RINEX, which they have tied.
    Raises InputError, at the latest at the end, if that counter has no reading.
    """
    if source is None:
        return _with_any_archived(events)
    if source == COUNTER_OFF:
        return (event for event in events if not isinstance(event, CounterReading))
    return with_logs(events, Path(source)) if is_log(source) else _with_archived(events, source)


def _with_any_archived(recording: Iterable[Event]) -> Iterator[Event]:
    events = iter(recording)
    held: list[Event] = []
    epochs, fault = 0, None
    try:
        for event in events:
            held.append(event)
            epochs += isinstance(event, Epoch)
            if isinstance(event, CounterReading):
                yield CounterReading(None)
                break
            if epochs == _EPOCHS_TO_LOOK_AHEAD or len(held) == _MAX_EVENTS_TO_LOOK_AHEAD:
                break
    except InputError as error:  # what came before the damage still counts
        fault = error
    yield from held
    if fault:
        raise fault
    yield from events


def _with_archived(events: Iterable[Event], source: str) -> Iterator[Event]:
    has_readings = False
    for event in events:
        has_readings = has_readings or isinstance(event, CounterReading)
        has_readings = has_readings or (isinstance(event, RecordedSetup) and event.tied)
        yield event
    if not has_readings:
        raise InputError(
            f"the recording holds no counter readings, and {source} is no log or folder of "
            "logs: give its <MJD>.tic with --counter, or `--counter off` for the receiver's own clock"
        )
