"""A recording's events as the text of a CSV file or a RINEX observation file."""

import math
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO

from triblue_drivers.arrays import Floats
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, RecordedSetup
from triblue_drivers.files.unpacking import CHUNK_BYTES
from triblue_drivers.rinex.writer import ObservationEncoder, Station, StationEvent, setup_record

CSV_HEADER = (
    "gps_week,gps_tow_s,sat,signal,pseudorange_m,phase_cyc,doppler_hz,cn0_dbhz,"
    "frequency_hz,slip,half_cycle_unresolved\n"
)
# Enough to spread numpy's fixed costs, and few enough to stay in the processor's cache.
_EPOCHS_PER_BLOCK = 32
_LATE_COUNTER = (
    "a counter begins in mid-stream, so the rows so far are not of the lab's clock: "
    "name the file in place of a pipe, or give `--counter off` for the receiver's own clock"
)
_FLAG_CELLS = [f"{bits & SLIP},{int(bits & HALF_CYCLE_UNRESOLVED > 0)}\n" for bits in range(256)]


def csv_text(events: Iterable[Event], *, has_tied_epochs: bool = False) -> Iterator[str]:
    """Rows as their epochs come. A refused file prints nothing.

    Rows cannot be taken back, so `has_tied_epochs` must foretell it if a counter begins late.
    """
    header = CSV_HEADER
    for event in _of_one_clock(events, has_tied_epochs):
        if event is None and not header:
            raise InputError(_LATE_COUNTER)
        if isinstance(event, Epoch) and len(event.key):
            yield header + _csv_rows(event)
            header = ""


def _csv_rows(epoch: Epoch) -> str:
    tag = f"{epoch.time.week},{float(epoch.time.tow_s)!r},"
    numbers = epoch.pseudorange_m, epoch.phase_cyc, epoch.doppler_hz, epoch.cn0_dbhz, epoch.frequency_hz
    flags = [_FLAG_CELLS[bits] for bits in epoch.flags.tolist()]
    rows = zip(epoch.sat.tolist(), epoch.signal.tolist(), *map(_cells, numbers), flags, strict=True)
    return "".join([tag + ",".join(row) for row in rows])


def _cells(column: Floats) -> list[str]:
    """The shortest digits that read back as the same number."""
    return ["" if math.isnan(value) else repr(value) for value in column.tolist()]


def rinex_text(
    events: Iterable[Event], station: Station, configured: Callable[[Station], Station] | None = None
) -> Iterator[str]:
    """`station` is completed from the events, and then by `configured`.

    The header must list every signal, which is known only at the end, so the epochs wait in a spool file.
    """
    encoder = ObservationEncoder()
    block: list[Epoch] = []
    first = last = None
    first_setup = setup = station.setup
    shortest_step_s = math.inf
    with tempfile.TemporaryFile() as spool:
        for event in _of_one_clock(events):
            if event is None:
                _empty(spool)
                encoder, block, first, last = ObservationEncoder(), [], None, None
            elif isinstance(event, StationEvent):
                station = station.told(event)
            elif isinstance(event, Epoch) and len(event.key):
                if first is None:
                    first_setup = setup = station.setup
                elif station.setup != setup:
                    setup = station.setup
                    spool.write(encoder.records(block) + setup_record(setup))
                    block.clear()
                shortest_step_s = min(shortest_step_s, abs(event.time.since(last)) if last else math.inf)
                first, last = first or event.time, event.time
                block.append(event)
                if len(block) == _EPOCHS_PER_BLOCK:
                    spool.write(encoder.records(block))
                    block.clear()
        if first is None:
            return
        spool.write(encoder.records(block))
        if station.interval_s and shortest_step_s > 1.1 * station.interval_s:  # the recording's is longer
            station = station._replace(interval_s=None)
        station = station._replace(setup=first_setup)
        yield encoder.header(configured(station) if configured else station, first, last)
        yield from _text_of(spool)


def _of_one_clock(events: Iterable[Event], has_tied_epochs: bool = False) -> Iterator[Event | None]:
    """If any epochs are tied to the lab's clock, only those count. None takes back all epochs before it."""
    is_tied = False
    for event in events:
        if isinstance(event, RecordedSetup):
            is_tied = event.tied
        elif isinstance(event, Epoch) and is_tied != has_tied_epochs:
            if not is_tied:
                continue
            has_tied_epochs = True
            yield None
        yield event


def _empty(spool: IO[bytes]) -> None:
    spool.seek(0)
    spool.truncate()


def _text_of(spool: IO[bytes]) -> Iterator[str]:
    spool.seek(0)
    while chunk := spool.read(CHUNK_BYTES):
        yield chunk.decode("ascii")
