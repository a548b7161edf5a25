"""What the history holds: frames of numbers, and events.

A frame is one message cut down to `{key: values}`, in whole thousandths (ps for ns). Frames are thinned by
picking, never by averaging, so that a plotted point is always a real measurement. Each frame is stored once,
in the coarsest tier of whose step it is the first; a plot at some step reads that tier and all above it.

A row may be shorter than its columns, and then lacks the last values. So new columns go at the end.
"""

from typing import Any, NamedTuple

import msgspec

from triblue.payloads.links import LinkDifference
from triblue.payloads.measurements import Clock, Multipath, Satellites, Signals
from triblue.payloads.pps import Pps
from triblue.payloads.tracks import Track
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
    ),
    "multipath": ("total_rms_ns", "multipath_rms_ns"),
    "pps": ("interval_ns", "sawtooth_ns", "corrected_ns"),
    "epoch": ("difference_ns", "sigma_ns", "phase_continuous_s"),
    "track": ("difference_ns", "sigma_ns"),
    "cggtts": ("refsys_ns", "satellites"),  # a receiver's tracks: the mean over satellites, by signal
}

_FRAME = msgspec.msgpack.Decoder(dict[str, msgspec.Raw])
_VALUES = msgspec.msgpack.Decoder(list[int | None])


class Record(NamedTuple):
    series: str  # the source and the topic, such as `lab/rx/clock/G`
    tier: int
    time_s: float  # the data's own
    id: str  # of an event; empty for a frame
    keep: int  # index into KEEP_S
    arrived_s: float
    data: bytes


def encode_frame(message: Any) -> bytes | None:
    """The frame of a payload, in the order of COLUMNS; None for a payload that is not plotted."""
    rows: dict[str, tuple[float | None, ...]]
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
            rows = {r.signal: (r.difference_ns, None) for r in message.signals}
            rows["average"] = (message.average_ns, message.average_sigma_ns)
            rows["iono_free"] = (message.iono_free_ns, message.iono_free_sigma_ns)
            if message.blue_ns is not None:
                rows["blue"] = (message.blue_ns, message.blue_sigma_ns)
            if message.phase_ns is not None:
                rows["phase"] = (message.phase_ns, message.phase_sigma_ns, message.phase_continuous_s)
        case Track():
            rows = _track_means(message)
        case _:
            return None
    return msgspec.msgpack.encode(
        {key: [None if x is None else round(x * 1000) for x in values] for key, values in rows.items()}
    )


def decode_frame(data: bytes, keys: str, columns: int) -> list[tuple[str, list[float | None]]]:
    """The rows whose key starts with `keys`."""
    missing: list[int | None] = [None] * columns
    return [
        (key, [None if x is None else x / 1000 for x in (_VALUES.decode(values) + missing)[:columns]])
        for key, values in _FRAME.decode(data).items()
        if key.startswith(keys)
    ]


def _track_means(track: Track) -> dict[str, tuple[float | None, ...]]:
    values = [("BLUE", row.time_ns) for row in track.blue] + [(r.signal, r.refsys_ns) for r in track.rows]
    by_signal: dict[str, list[float]] = {}
    for signal, value_ns in values:
        if value_ns is not None:
            by_signal.setdefault(f"{track.system} {signal}", []).append(value_ns)
    return {key: (sum(each) / len(each), len(each)) for key, each in by_signal.items()}


def _fields(row: object, head: str) -> tuple[float | None, ...]:
    return tuple([getattr(row, column) for column in COLUMNS[head]])
