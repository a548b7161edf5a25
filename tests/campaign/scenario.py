"""What a seed stands for: two receivers, and one to four mishaps."""

import math
import random
from dataclasses import dataclass, replace

from tests.campaign.mishaps import KINDS, Mishap

# With a recording's name: its length, and the latest start of a piece.
_REAL = {"NIST": (2 * 3600, 20 * 3600), "Wettzell": (3600, 0)}
_SIGNALS = {
    "greis": ("G1C G2W", "G1C G1W G2W G5X", "G1W G2W", "E1X E5X"),
    "novatel": ("G1C G2W", "G1C G2W G5Q", "E1C E5Q E7Q"),
    "ubx": ("G1C G2L", "G1C G2L G5Q", "G1C G2L", "E1C E5Q", "G1C G2L E1C E5Q"),
}
_FIRST_MISHAP_EPOCH = 5  # a change before any epoch is no change, but another station


@dataclass(frozen=True, kw_only=True)
class Station:
    """Receiver A and receiver B. Side by side they share one clock."""

    seed: int
    recording: str | None = None  # of a real station
    protocol: str = "ubx"
    as_rinex: bool = True
    signals: str
    interval_s: int = 30
    length_s: int
    start_s: int  # into the recording, or into the simulated week
    distance_m: float | None  # None without a receiver B
    counter: bool = False  # A runs on a crystal

    @property
    def is_short(self):
        return self.distance_m is not None and self.distance_m < 2000

    @property
    def has_two_bands(self):
        return len({signal[1] for signal in self.signals.split()}) > 1

    def __str__(self):
        source = self.recording or f"simulated {self.protocol}{' as RINEX' if self.as_rinex else ''}"
        parts = [source, self.signals, f"{self.length_s} s at {self.interval_s} s"]
        parts += ["a crystal with a counter"] if self.counter else []
        parts += [f"B {self.distance_m:.0f} m away"] if self.distance_m is not None else []
        return ", ".join(parts)


def draw_station(seed):
    chance = random.Random(f"station {seed}")
    if seed % 10 == 9:
        name = chance.choice(list(_REAL))
        length_s, latest_s = _REAL[name]
        return Station(
            seed=seed,
            recording=name,
            signals=chance.choice(["G1C G2W", "E1C E5Q" if name == "NIST" else "G1C G2W"]),
            length_s=length_s,
            start_s=chance.randint(0, latest_s // 3600) * 3600,
            distance_m=1.6 if name == "Wettzell" else None,
        )
    # The weight of each interval and length, without and with a counter.
    paces = {
        (30, 2 * 3600, False): 64,
        (30, 4 * 3600, False): 12,
        (60, 86_400, False): 1,
        (1, 300, False): 5,
        (10, 2400, False): 6,
        (10, 1800, True): 12,
    }
    interval_s, length_s, counter = chance.choices(list(paces), list(paces.values()))[0]
    protocol = "ubx" if counter else chance.choice(list(_SIGNALS))
    return Station(
        seed=seed,
        protocol=protocol,
        as_rinex=not counter and chance.random() < 0.25,
        signals="G1C" if chance.random() < 0.05 else chance.choice(_SIGNALS[protocol]),
        interval_s=interval_s,
        length_s=length_s,
        start_s=chance.randrange(7 * 1440) * 60,
        distance_m=chance.choices([2.0, 70.0, 12e3, 700e3, 2500e3], [4, 2, 1, 2, 1])[0],
        counter=counter,
    )


def draw_mishaps(station):
    chance = random.Random(f"mishaps {station.seed}")
    names = [name for name, kind in KINDS.items() if station.counter or kind.place != "counter"]
    # Few stations have a counter, so theirs are mostly its mishaps.
    weights = [6 if KINDS[name].place == "counter" else 1 for name in names]
    drawn = chance.choices(names, weights, k=chance.choices([1, 2, 3, 4], [4, 3, 2, 1])[0])
    return [draw_mishap(station, name, number) for number, name in enumerate(drawn)]


def draw_mishap(station, name, number=0):
    """Sizes and durations are even in their logarithm."""
    chance, kind = random.Random(f"{name} {station.seed} {number}"), KINDS[name]
    epochs = station.length_s // station.interval_s
    at_s = chance.randrange(_FIRST_MISHAP_EPOCH, epochs - 1) * station.interval_s
    lasts_s = round(_log_uniform(chance, 1, epochs / 3)) * station.interval_s
    at_s, lasts_s = {
        "once": (at_s, station.interval_s),
        "a while": (at_s, lasts_s),
        "for good": (at_s, math.inf),
        "throughout": (0, math.inf),
    }[kind.lasts]
    on_b = station.distance_m is not None and kind.place != "counter" and chance.random() < 0.25
    size = float(f"{_log_uniform(chance, *kind.sizes):.3g}") * (chance.choice([-1, 1]) if kind.signed else 1)
    return Mishap(name, "b" if on_b else "a", at_s, lasts_s, size, chance.randrange(2**32))


def named_mishap(station, text, number=0):
    """From `NAME` or `NAME=SIZE`. The rest is drawn."""
    name, _, size = text.partition("=")
    mishap = draw_mishap(station, name, number)
    return replace(mishap, size=float(size)) if size else mishap


def _log_uniform(chance, low, high):
    return math.exp(chance.uniform(math.log(low), math.log(high)))
