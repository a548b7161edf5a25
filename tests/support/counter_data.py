"""The real counter and receiver of data/counter, as the bytes that they sent and when those arrived."""

import csv
import gzip
import random
import struct
import time
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from triblue.simulator.protocols import ubx
from triblue.timing.stability import stability

# Python for a daemon to run first: its calendar is a day and 7.4 s wrong, and steps every 20 s.
WRONG_HOST_CLOCK = """
import time
right = time.time
time.time = lambda: right() - 86_407.4 + 3600.6 * (time.monotonic() // 20 % 2)
"""


class Arrival(NamedTuple):
    at_s: float  # Unix time on the logging host, whose clock was right
    port: str  # "receiver" or "counter"
    data: bytes


def _rows(path):
    with gzip.open(path, "rt") as stream:
        return list(csv.DictReader(stream))


def _unix_s(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def time_pulse(week, tow_ms, sawtooth_ps, flags=0):
    return ubx.frame(0x0D, 0x01, struct.pack("<IIiHBB", tow_ms, 0, sawtooth_ps, week, flags, 0))


def _ticc_lines(stamp, mode):
    """The recording has one channel. For two, the lab's pulse is put a fixed time before it."""
    lab = stamp.quantize(1, "ROUND_FLOOR") + Decimal("0.452471800")
    return {
        "one channel": f"{stamp} chA\r\n",
        "timestamps": f"{lab:.12f} chA\r\n{stamp} chB\r\n",
        "interval": f"{stamp - lab:.12f} TI(A->B)\r\n",
        "receiver first": f"{stamp - lab + Decimal('0.999999'):.12f} TI(A->B)\r\n",
        "swapped": f"{lab - stamp:.12f} TI(A->B)\r\n",
        "scpi": f"{float(stamp - lab):+.14E}\n",
    }[mode].encode()


def recorded(folder, mode="one channel"):
    on_utc = 0x03
    arrivals = [
        Arrival(
            _unix_s(row["hostClock"]),
            "receiver",
            time_pulse(int(row["week"]), int(row["towMS"]), int(row["qErr"]), on_utc),
        )
        for row in _rows(folder / "f9t_tim_tp.csv.gz")
    ]
    lines = [
        Arrival(_unix_s(row["ppsHostClock"]), "counter", _ticc_lines(Decimal(row["ppsRefClock"]), mode))
        for row in _rows(folder / "f9t_ticc.csv.gz")
    ]
    return in_order(arrivals + [line for line in lines if line.at_s > arrivals[0].at_s])


def in_order(arrivals):
    return sorted(arrivals, key=lambda each: each.at_s)


def with_drops(arrivals, share, ports=("counter", "receiver"), seed=1):
    draw = random.Random(seed).random
    return [each for each in arrivals if each.port not in ports or draw() >= share]


def with_stalls(arrivals, length_s, every_s, ports=("counter",)):
    """What is sent during a stall arrives together at its end."""
    start_s = arrivals[0].at_s

    def held(each):
        left_s = every_s - (each.at_s - start_s) % every_s
        return each._replace(at_s=each.at_s + left_s) if each.port in ports and left_s < length_s else each

    return in_order(map(held, arrivals))


def tdev_1s_ns(pulses, field):
    """`pulses` are payloads of <rx>/pps, as dictionaries."""
    time_s, values_ns = (np.array([each[name] for each in pulses], float) for name in ("gps_tow_s", field))
    return stability(time_s, values_ns)[0].tdev_ns


def play_in_real_time(arrivals, receiver, counter):
    """Into two Terminals."""
    offset_s = time.monotonic() - arrivals[0].at_s
    for at_s, port, data in arrivals:
        time.sleep(max(at_s + offset_s - time.monotonic(), 0))
        (receiver if port == "receiver" else counter).offer(data)
