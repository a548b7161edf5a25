"""The names of the raw archive's files, and how old the data in each is."""

import calendar
import math
import re
import statistics
import time
from pathlib import Path

from triblue_drivers.epoch import Epoch
from triblue_drivers.stream.decoder import StreamDecoder

_NAME = re.compile(r"\d{8}-\d{8}T\d{6}Z\.v1\.raw")
_STAMP = "%Y%m%dT%H%M%SZ"
_TAIL_BYTES = 200_000  # tens of epochs, and quick to decode
_MIN_EPOCHS = 15  # fewer could all be wrongly dated


def archive_files(folder: Path) -> list[Path]:
    """Oldest first."""
    return sorted(path for path in folder.iterdir() if _NAME.fullmatch(path.name))


def file_name(earlier: list[Path], start_unix_s: float) -> str:
    number = int(earlier[-1].name[:8]) + 1 if earlier else 1
    return f"{number:08d}-{time.strftime(_STAMP, time.gmtime(start_unix_s))}.v1.raw"


def end_unix_s(path: Path, following: Path) -> float:
    """The time of the file's last epochs. Where it has too few to tell, names can only make it younger."""
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        decoder = StreamDecoder(explain=False)
        events = decoder.feed(stream.read()) + decoder.flush()
    times_unix_s = [event.time.unix_s() for event in events if isinstance(event, Epoch)]
    if not times_unix_s:
        return max(_named_unix_s(path), _named_unix_s(following))
    median_unix_s = statistics.median(times_unix_s)
    return median_unix_s if len(times_unix_s) >= _MIN_EPOCHS else max(median_unix_s, _named_unix_s(path))


def _named_unix_s(path: Path) -> float:
    try:
        return calendar.timegm(time.strptime(path.name[9:25], _STAMP))
    except ValueError:  # it was renamed by hand
        return math.inf
