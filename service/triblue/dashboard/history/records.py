"""What the history holds: frames of numbers, and events.

A frame is one message cut down to `{key: values}`, in whole thousandths (ps for ns), or finer
for a frequency. Frames are thinned by picking, never by averaging, so that a plotted point is always a real
measurement. Each frame is stored once, in the coarsest tier of whose step it is the first; a plot at some
step reads that tier and all above it.

A row may be shorter than its columns, and then lacks the last values. So new columns go at the end.
"""

from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import msgspec
import numpy as np

from triblue.payloads.links import LinkDifference
from triblue.payloads.measurements import Clock, Multipath, Satellites, Signals
from triblue.payloads.pps import Pps
from triblue.payloads.tracks import Track
from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import DAY_S, HOUR_S

# How long each class of record is kept, from its arrival. The first are the tiers of frames.
STEPS_S = (1, 5, 30, 120, 600, 3600)
AROUND_ALARM, SPIKES, ALARMS, CLOCKS = range(len(STEPS_S), len(STEPS_S) + 4)
KEEP_S = (
    *(3 * HOUR_S, 12 * HOUR_S, 3 * DAY_S, 14 * DAY_S, 90 * DAY_S, 730 * DAY_S),
    *(90 * DAY_S, 90 * DAY_S, 730 * DAY_S, 25 * HOUR_S),
)
ALARM_MARGIN_S = 450  # every frame this close to an alarm is kept
CLOCK_TOPICS = ("clock", "epoch", "pps")  # their frames are small, and a day's stability needs them all

_FREQUENCY = ("frequency_offset", "frequency_sigma", "frequency_window_s")
COLUMNS = {
    "signals": ("mp_ns", "mp_smooth_ns", "cn0_dbhz"),
    "satellites": ("elevation_deg", "azimuth_deg", "time_ns", "time_pair_ns", "time_smooth_ns", "iono_ns"),
    "clock": (
        "time_ns",
        "time_sigma_ns",
        "time_pair_ns",
        "time_smooth_ns",
        "satellites",
        "time_phase_ns",
        "phase_continuous_s",
        "time_phase_sigma_ns",
        "time_utc_ns",
        "lab_clock",
        "phase_settling",
        *_FREQUENCY,
    ),
    "multipath": ("total_rms_ns", "multipath_rms_ns"),
    "pps": ("interval_ns", "sawtooth_ns", "corrected_ns"),
    "epoch": (
        "difference_ns",
        "sigma_ns",
        "phase_continuous_s",
        "lab_clock",
        "phase_sum_ns",
        "phase_settling",
        *_FREQUENCY,
    ),
    "track": ("difference_ns", "sigma_ns", "phase_continuous_s", "lab_clock"),
    # A receiver's tracks: the mean over satellites, by signal.
    "cggtts": ("refsys_ns", "satellites", "lab_clock"),
}

IONO_FREE_ESTIMATES = ("blue", "iono_free")  # of a link's codes, the quieter first

# A row of a clock's frame that is not plotted. See clock_course.py.
COURSE, COURSE_COLUMNS = "#course", ("rate_ns_s", "steps_ns", "counted_s")
_SCALE, _FINER_SCALES = 1000, {"frequency_offset": 10**18, "frequency_sigma": 10**18}

Rows = dict[str, tuple[float | None, ...]]

_FRAME = msgspec.msgpack.Decoder(dict[str, msgspec.Raw])
_VALUES = msgspec.msgpack.Decoder(list[int | None])


class HistoryRecord(NamedTuple):
    series: str  # the source and the topic, such as `lab/rx/clock/G`
    tier: int
    time_s: float  # the data's own
    id: str  # of an event; empty for a frame
    keep: int  # index into KEEP_S
    arrived_s: float
    data: bytes


def frame_rows(message: Any) -> Rows | None:
    """The rows of a payload, in the order of COLUMNS; None for a payload that is not plotted."""
    rows: Rows
    match message:
        case Signals():
            rows = {f"{r.sat} {r.signal}": (r.mp_ns, r.mp_smooth_ns, r.cn0_dbhz) for r in message.rows}
        case Satellites():
            rows = {r.sat: _fields(r, "satellites") for r in message.rows}
        case Clock():
            rows = {message.system: _fields(message, "clock")}
        case Pps():
            rows = {"pps": _fields(message, "pps")}
        case Multipath():
            rows = {f"{message.system} {message.signal}": _fields(message, "multipath")}
        case LinkDifference():
            rows = _link_rows(message)
        case Track():
            rows = _track_means(message)
        case _:
            return None
    return rows


def encode_frame(rows: Rows, columns: Sequence[str]) -> bytes:
    scales = _scales(columns)

    def whole(key: str, values: tuple[float | None, ...]) -> list[int | None]:
        own_scales = _scales(COURSE_COLUMNS) if key == COURSE else scales
        return [None if x is None else round(x * scale) for x, scale in zip(values, own_scales, strict=False)]

    return msgspec.msgpack.encode({key: whole(key, values) for key, values in rows.items()})


def decode_frame(data: bytes, keys: str, columns: Sequence[str]) -> list[tuple[str, list[float | None]]]:
    """The rows whose key starts with `keys`, in their columns' units."""
    scales = _scales(columns)
    return [
        (key, [None if x is None else x / scale for x, scale in zip(stored, scales, strict=True)])
        for key, stored in stored_rows(data, keys, len(columns))
    ]


def stored_rows(data: bytes, keys: str, width: int) -> list[tuple[str, list[int | None]]]:
    """The same as whole numbers. The course comes only when it is asked for by name."""
    missing: list[int | None] = [None] * width
    return [
        (key, (_VALUES.decode(values) + missing)[:width])
        for key, values in _FRAME.decode(data).items()
        if key.startswith(keys) and (key != COURSE or keys == COURSE)
    ]


def in_units(stored: Sequence[float | None], columns: Sequence[str]) -> Floats:
    """A table of many `stored_rows`, which are given end to end. NaN is unknown."""
    table: Floats = np.array(stored, float).reshape(-1, len(columns)) / np.array(_scales(columns), float)
    return table


def _scales(columns: Sequence[str]) -> list[int]:
    return [_FINER_SCALES.get(column, _SCALE) for column in columns]


def _link_rows(link: LinkDifference) -> Rows:
    rows: Rows = {r.signal: (r.difference_ns, None, None, r.lab_clock) for r in link.signals}
    rows["average"] = (link.average_ns, link.average_sigma_ns, None, link.average_lab_clock)
    rows["iono_free"] = (link.iono_free_ns, link.iono_free_sigma_ns, None, link.iono_free_lab_clock)
    if link.blue_ns is not None:
        rows["blue"] = (link.blue_ns, link.blue_sigma_ns, None, link.blue_lab_clock)
    # The first epoch of a run has a sum, and no level yet.
    if link.phase_ns is not None or link.phase_sum_ns is not None:
        level = (link.phase_ns, link.phase_sigma_ns, link.phase_continuous_s, link.phase_lab_clock)
        frequency = (link.frequency_offset, link.frequency_sigma, link.frequency_window_s)
        rows["phase"] = (*level, link.phase_sum_ns, link.phase_settling, *frequency)
    return rows


def _track_means(track: Track) -> Rows:
    """The track's verdict is about its BLUE, and says nothing for a single signal."""
    values = [("BLUE", row.time_ns) for row in track.blue] + [(r.signal, r.refsys_ns) for r in track.rows]
    by_signal: dict[str, list[float]] = {}
    for signal, value_ns in values:
        if value_ns is not None:
            by_signal.setdefault(signal, []).append(value_ns)
    return {
        f"{track.system} {signal}": (fmean(values), len(values), track.lab_clock if signal == "BLUE" else 0)
        for signal, values in by_signal.items()
    }


def _fields(row: object, head: str) -> tuple[float | None, ...]:
    return tuple([getattr(row, column) for column in COLUMNS[head]])
