"""Events as the text that `decode` writes."""

import math
import tempfile
from collections.abc import Iterable, Iterator

from triblue_drivers.arrays import Floats
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch
from triblue_drivers.events import Event
from triblue_drivers.rinex.writer import ObservationWriter

CSV_HEADER = (
    "gps_week,gps_tow_s,sat,signal,pseudorange_m,phase_cyc,doppler_hz,cn0_dbhz,"
    "frequency_hz,slip,half_cycle_unresolved\n"
)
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


def rinex_text(events: Iterable[Event], file_name: str) -> Iterator[str]:
    with tempfile.TemporaryFile() as spool:
        writer = ObservationWriter(spool, marker=file_name.split(".")[0].split("_")[0])
        for event in events:
            writer.add(event)
        yield from writer.text()
