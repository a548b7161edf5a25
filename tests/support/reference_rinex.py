"""A minimal RINEX 3 observation reader that shares no code with the product, and the comparison with it."""

import gzip
import math
from datetime import datetime

from triblue_drivers.epoch import Epoch
from triblue_drivers.stream.decoder import StreamDecoder

TOLERANCE = {"C": 0.002, "L": 0.002, "D": 0.002, "S": 0.07}


def _milliseconds(moment):
    return round((moment - datetime(1980, 1, 6)).total_seconds() * 1000)


def read_reference(path):
    """{(GPS milliseconds, "G07", "C1C"): value}"""
    types, values = {}, {}
    with gzip.open(path, "rt") as lines:
        for line in lines:
            if "SYS / # / OBS TYPES" in line:
                system = line[0].strip() or list(types)[-1]
                types.setdefault(system, []).extend(line[7:60].split())
            if "END OF HEADER" in line:
                break
        for line in lines:
            if line[0] == ">":
                *minute, second = line[1:29].split()
                time_ms = _milliseconds(datetime(*map(int, minute))) + round(float(second) * 1000)
                continue
            for place, name in enumerate(types.get(line[0], ())):
                if text := line[3 + 16 * place : 17 + 16 * place].strip():
                    values[time_ms, line[:3], name] = float(text)
    return values


def decode(data, chunk=None, day=None):
    """Every event of `data`, fed whole or in chunks of that many bytes."""
    decoder, step = StreamDecoder(day), chunk or len(data) or 1
    events = [event for at in range(0, len(data), step) for event in decoder.feed(data[at : at + step])]
    return events + decoder.flush()


def observations(events):
    """The epochs among `events`, in the form of read_reference."""
    values = {}
    for epoch in (event for event in events if isinstance(event, Epoch)):
        time_ms = epoch.time.week * 604_800_000 + round(epoch.time.tow_s * 1000)
        names = list(zip(epoch.sat.tolist(), epoch.signal.tolist(), strict=True))
        columns = epoch.pseudorange_m, epoch.phase_cyc, epoch.doppler_hz, epoch.cn0_dbhz
        for kind, column in zip("CLDS", columns, strict=True):
            for (sat, signal), value in zip(names, column.tolist(), strict=True):
                if not math.isnan(value):
                    values[time_ms, sat, kind + signal] = value
    return values


def disagreements(ours, reference):
    """{key: (our value or None, the reference's)} for each reference value that we lack or contradict."""
    return {
        key: (ours.get(key), value)
        for key, value in reference.items()
        if not abs(ours.get(key, math.inf) - value) <= TOLERANCE[key[2][0]]
    }
