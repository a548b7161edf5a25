"""Joins OpenTTP's counter logs to a recording.

A log is named <MJD>.tic. Its lines are `HH:MM:SS seconds`, by the logging host's UTC, and # begins a comment.
A line is written just after its pulse, so its time names the pulse if the host's clock was right.
"""

import gzip
import re
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from triblue_drivers.counter.reading import (
    MAX_GAP_S,
    MAX_INTERVAL_S,
    MAX_STALL_S,
    SCPI_NO_RESULT,
    CounterReading,
    picoseconds,
    to_nearest_second,
    whole_second,
)
from triblue_drivers.errors import InputError
from triblue_drivers.events import Event, Notice, TimePulse
from triblue_drivers.files.text import decode_text
from triblue_drivers.gnsstime import DAY_S, GPS_ORIGIN_MJD, GPS_ORIGIN_UNIX_S, GpsTime

_NAME = re.compile(r"(?i)(\d{5})\.tic(\.gz)?")
_LINE = re.compile(
    r"([01]?\d|2[0-3]):([0-5]\d):([0-5]\d)\s+([-+]?\d{1,2}(?:\.\d{1,30})?(?:[Ee][-+]?\d{1,3})?)"
)
_MAX_BYTES = 32_000_000  # a day is about 3 MB, or twice that in UTF-16


def is_log(source: str) -> bool:
    """Whether a counter's source is a log or a folder of them, and not a port."""
    with suppress(OSError):
        if Path(source).is_dir() or Path(source).is_file():
            return True
    return bool(_NAME.fullmatch(Path(source).name))


def with_logs(events: Iterable[Event], source: Path) -> Iterator[Event]:
    """As with a live counter, a pulse's reading follows the next pulse's announcement.

    Raises InputError, at the end if no pulse has a reading.
    """
    logs = _Logs(source)
    previous, first_pulse, has_readings = 0, None, False
    for event in events:
        if not isinstance(event, CounterReading):
            yield event
        if isinstance(event, TimePulse):
            second, first_pulse = whole_second(event.time), first_pulse or event.time
            continues = 0 <= second - previous <= MAX_GAP_S
            for passed_second in range(previous, second if continues else previous + 1) if previous else ():
                has_readings |= yield from logs.events(GpsTime.normalised(0, passed_second))
            previous = second
    if first_pulse is None:
        raise InputError("the counter's logs cannot be used: the recording has no UBX-TIM-TP messages")
    has_readings |= yield from logs.events(GpsTime.normalised(0, previous))
    if not has_readings:
        mjd, _ = _mjd_and_second(first_pulse)
        start = f"{first_pulse.iso_utc()}, MJD {mjd}"
        raise InputError(f"{logs.source} has no reading for the recording, which starts at {start}")


def _mjd_and_second(pulse: GpsTime) -> tuple[int, int]:
    days, second_of_day = divmod(round(pulse.unix_s()) - GPS_ORIGIN_UNIX_S, DAY_S)
    return GPS_ORIGIN_MJD + days, second_of_day


class _Logs:
    """Holds one day at a time."""

    def __init__(self, source: Path) -> None:
        self.source = source
        if not source.exists():
            raise InputError(f"the counter's log {source} does not exist")
        # In reverse, so that a day's plain log wins over its packed one.
        paths = sorted(source.iterdir(), reverse=True) if source.is_dir() else [source]
        self._path_by_mjd = {int(name[1]): path for path in paths if (name := _NAME.fullmatch(path.name))}
        if not self._path_by_mjd:
            raise InputError(
                f"{source} is no counter's log: give a file such as 60883.tic, or a folder of them"
            )
        self._mjd: int | None = None
        self._intervals_ps: dict[int, int | None] = {}  # by second of the day. None: it has differing lines
        self._last_found: GpsTime | None = None

    def events(self, pulse: GpsTime) -> Generator[Event, None, bool]:
        """The pulse's reading, after any notice about its day's log. Returns whether it has an interval."""
        mjd, second = _mjd_and_second(pulse)
        if mjd != self._mjd:
            self._mjd, self._intervals_ps = mjd, {}
            if mjd in self._path_by_mjd and (notice := self._read(self._path_by_mjd[mjd])):
                yield notice
        if (interval_ps := self._intervals_ps.get(second)) is not None:
            self._last_found = pulse
            yield CounterReading(pulse, interval_ps)
        elif second in self._intervals_ps:
            yield CounterReading(pulse, fault="ambiguous")
        else:
            recent = self._last_found and pulse.since(self._last_found) <= MAX_STALL_S
            yield CounterReading(pulse, fault="missed" if recent else "silent")
        return interval_ps is not None

    def _read(self, path: Path) -> Notice | None:
        bad_lines, text = [], _text(path)
        for number, line in enumerate(text.split("\n"), start=1):
            if not (line := line.partition("#")[0].strip()):
                continue
            if (fields := _LINE.fullmatch(line)) and _is_failed_read(float(fields[4])):
                continue
            if not fields or abs(float(fields[4])) > MAX_INTERVAL_S:
                bad_lines.append(number)
                continue
            second = int(fields[1]) * 3600 + int(fields[2]) * 60 + int(fields[3])
            interval_ps = to_nearest_second(picoseconds(fields[4]))
            agrees = self._intervals_ps.get(second, interval_ps) == interval_ps
            self._intervals_ps[second] = interval_ps if agrees else None
        if not bad_lines:
            return None
        count = f"{len(bad_lines)}, the first being line {bad_lines[0]}"
        if "\0" in text:
            count += " (the log has zero bytes: from a crash, or as UTF-16 without a byte-order mark)"
        return Notice(f"{path}: lines left out that are not `HH:MM:SS seconds`: {count}")


def _is_failed_read(seconds: float) -> bool:
    """A logger writes -1, or SCPI's "not a number". It turns the sign once it has swapped the inputs."""
    return abs(seconds) == 1 or abs(seconds) > SCPI_NO_RESULT


def _text(path: Path) -> str:
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as stream:
            data = stream.read(_MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is too large for a day's log: the limit is {_MAX_BYTES // 10**6} MB")
    *lines, last = decode_text(data).split("\n")
    # A last line without its end may have been cut within the number, so it must not be shorter.
    is_cut = bool(lines) and len(last.strip()) < len(lines[-1].strip())
    return "\n".join(lines if is_cut else [*lines, last])
