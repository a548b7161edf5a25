"""Writes what a laboratory would have of its receivers, and a plan that tells `ways` what is there."""

import json
import random
import re
from dataclasses import replace

import numpy as np

from triblue.simulator.protocols import counter
from triblue_drivers.epoch import SLIP
from triblue_drivers.files.export import rinex_text
from triblue_drivers.rinex.navigation_writer import navigation_header, navigation_record
from triblue_drivers.rinex.writer import Station

_LOCKED_BEFORE_START_S = 100


def write_files(folder, station, sides):
    plan = {"start_s": sides["a"].start.total_s(), "one_clock": station.is_short, "receivers": {}}
    for name, side in sides.items():
        recording = folder / f"{name}.{'rnx' if station.as_rinex else 'raw'}"
        recording.write_bytes(_damaged(*(_rinex(name, side) if station.as_rinex else _capture(side)), side))
        plan["receivers"][name] = {
            "source": str(recording),
            "nav": [_navigation_file(folder / f"{name}.nav", side)] if station.as_rinex else [],
            "counter": _counter_logs(folder / f"{name}-counter", side) if side.readings_ns else None,
            "position": list(side.given_position_m),
            "delays": side.given_delays_ns,
            "restarts": sorted(side.restarts, key=lambda restart: restart["at_s"]),
        }
    (folder / "plan.json").write_text(json.dumps(plan, indent=1))


def _capture(side):
    """The bytes, and where in them each epoch begins."""
    receiver, data, starts, locked_at_s = side.simulator, bytearray(), [], {}
    waiting, pulse_s = list(side.broadcasts), -1
    template = receiver.truth(0)
    for moment in side.moments:
        keys, flags = moment.epoch.key.tolist(), moment.epoch.flags.tolist()
        locked_at_s |= {key: moment.at_s for key, bits in zip(keys, flags, strict=True) if bits & SLIP}
        since_s = [locked_at_s.get(key, -_LOCKED_BEFORE_START_S) for key in keys]
        truth = replace(template, epoch=moment.epoch, lock_s=np.maximum(moment.at_s - np.array(since_s), 0.0))
        due = [ephemeris for at_s, ephemeris in waiting if at_s <= moment.at_s]
        waiting = waiting[len(due) :]
        if side.readings_ns:
            # The receiver announces every pulse, also between its epochs.
            data += b"".join(
                map(receiver.pulse_bytes, range(max(pulse_s + 1, moment.at_s - 30), moment.at_s))
            )
        starts.append(len(data))
        if keys:
            data += receiver.changed_epoch_bytes(truth, due)
        if side.readings_ns:
            data += receiver.pulse_bytes(pulse_s := moment.at_s)
    return bytes(data), starts


def _rinex(name, side):
    data = "".join(rinex_text([moment.epoch for moment in side.moments], Station(marker=name))).encode()
    return data, [found.start() for found in re.finditer(b"^>", data, re.MULTILINE)]


def _navigation_file(path, side):
    records = map(navigation_record, dict.fromkeys(ephemeris for _, ephemeris in side.broadcasts))
    path.write_text(navigation_header(dict(enumerate(side.ionosphere[:1])), side.start) + "".join(records))
    return str(path)


def _counter_logs(folder, side):
    folder.mkdir()
    logs = {}
    for second, reading_ns in side.readings_ns.items():
        name, line = counter.log_line(side.start.plus(second), reading_ns)
        logs.setdefault(name, []).append(line)
    for name, lines in logs.items():
        (folder / name).write_bytes(b"".join(lines))
    return str(folder)


def _damaged(data, starts, side):
    """Each damage begins somewhere in the epoch of its time."""
    edges = [*starts, len(data)]
    for at_s, count, seed in side.damage:
        number = min(sum(moment.at_s < at_s for moment in side.moments), len(starts) - 1)
        place = random.Random(seed).randint(edges[number], edges[number + 1])
        data = data[:place] + random.Random(seed).randbytes(count) + data[place + count :]
    return data
