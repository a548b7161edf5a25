"""How well the pipeline's messages tell of the large errors in a recording."""

from typing import NamedTuple

import numpy as np

from triblue.config.settings import ReceiverSettings
from triblue.pipeline import Pipeline
from triblue_drivers.signals import NS_PER_M

_LARGE_NS, _MASK_DEG = 10 * NS_PER_M, 10


class Coverage(NamedTuple):
    in_spike: list[bool]  # for each sample above the mask whose `mp_ns` is large
    within_3_sigma: list[bool]  # for each satellite's time that is far from its system's clock
    alarm_stands: np.ndarray  # for each epoch

    @property
    def rises(self):
        return np.count_nonzero(np.diff(self.alarm_stands, prepend=0) > 0)


def coverage(events):
    pipeline, spikes, in_spike, covered, stands = Pipeline(ReceiverSettings()), set(), [], [], [0]
    for event in events:
        messages = pipeline.handle(event)
        for each in (message.payload for message in messages if message.topic == "rx/event"):
            if each.kind in ("spike", "spike_end"):
                (spikes.add if each.kind == "spike" else spikes.discard)((each.sat, each.signal[0]))
        latest = {message.topic.removeprefix("rx/"): message.payload for message in messages}
        if "signals" not in latest:
            continue
        stands.append(latest["alarm/multipath"].active if "alarm/multipath" in latest else stands[-1])
        high = {
            row.sat: row
            for row in latest["satellites"].rows
            if row.elevation_deg >= _MASK_DEG and row.sat[0] != "S"
        }
        in_spike += [
            (row.sat, row.signal[0]) in spikes
            for row in latest["signals"].rows
            if row.sat in high and abs(row.mp_ns) > _LARGE_NS
        ]
        for sat, row in high.items():
            clock = latest.get(f"clock/{sat[0]}")
            if clock and (miss_ns := abs(row.time_ns - clock.time_ns)) > _LARGE_NS:
                covered.append(miss_ns < 3 * row.time_sigma_ns)
    return Coverage(in_spike, covered, np.array(stands[1:]))
