"""A recording's events as the text of a CSV file or a RINEX observation file."""

import math
import tempfile
from collections.abc import Iterable, Iterator

from triblue_drivers.arrays import Floats
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch
from triblue_drivers.events import Event
from triblue_drivers.files.unpacking import CHUNK_BYTES
from triblue_drivers.rinex.writer import ObservationEncoder, Station, StationEvent

CSV_HEADER = (
    "gps_week,gps_tow_s,sat,signal,pseudorange_m,phase_cyc,doppler_hz,cn0_dbhz,"
    "frequency_hz,slip,half_cycle_unresolved\n"
)
# Enough to spread numpy's fixed costs, and few enough to stay in the processor's cache.
_EPOCHS_PER_BLOCK = 32
_FLAG_CELLS = [f"{bits & SLIP},{int(bits & HALF_CYCLE_UNRESOLVED > 0)}\n" for bits in range(256)]


def csv_text(events: Iterable[Event]) -> Iterator[str]:
    """The header waits for the first epoch, so that a file that is refused prints nothing."""
    header = CSV_HEADER
    for epoch in events:
        if isinstance(epoch, Epoch):
            tag = f"{epoch.time.week},{float(epoch.time.tow_s)!r},"
            numbers = (
                epoch.pseudorange_m,
                epoch.phase_cyc,
                epoch.doppler_hz,
                epoch.cn0_dbhz,
                epoch.frequency_hz,
            )
            flags = [_FLAG_CELLS[bits] for bits in epoch.flags.tolist()]
            rows = zip(epoch.sat.tolist(), epoch.signal.tolist(), *map(_cells, numbers), flags, strict=True)
            yield header + "".join([tag + ",".join(row) for row in rows])
            header = ""


def _cells(column: Floats) -> list[str]:
    """The shortest digits that read back as the same number."""
    return ["" if math.isnan(value) else repr(value) for value in column.tolist()]


def rinex_text(events: Iterable[Event], station: Station) -> Iterator[str]:
    """`station` is completed from the events.

    The header must list every signal, which is known only at the end, so the epochs wait in a spool file.
    """
    encoder = ObservationEncoder()
    block: list[Epoch] = []
    first = last = None
    shortest_step_s = math.inf
    with tempfile.TemporaryFile() as spool:
        for event in events:
            if isinstance(event, StationEvent):
                station = station.told(event)
            elif isinstance(event, Epoch) and len(event.key):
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
        yield encoder.header(station, first, last)
        spool.seek(0)
        while chunk := spool.read(CHUNK_BYTES):
            yield chunk.decode("ascii")
