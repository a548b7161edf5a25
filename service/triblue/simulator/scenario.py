"""What a simulated receiver is to see. Times called `at_s` count from the first epoch.

Signals are named with their system, as in `G1C`; within one satellite, as `1C`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from triblue.geometry.site import Site
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import GpsTime

MAX_RATE_HZ = 50
_USUAL_SIGNALS = {
    "ubx": "G1C G2L G5Q E1C E5Q E7Q",
    "novatel": "G1C G2W G2S G5Q E1C E5Q E7Q",
    "greis": "G1C G1W G2W G2X G5X",
}
_FURTHER_SIGNALS = {
    "ubx": "G2S G5I E1B E5I E7I E6B E6C",
    "novatel": "G1L G2P E6B E6C E8Q",
    "greis": "G1X E1X E5X E6X E7X E8X",
}
EVERY_SIGNAL = {
    name: (*usual.split(), *_FURTHER_SIGNALS[name].split()) for name, usual in _USUAL_SIGNALS.items()
}


@dataclass(frozen=True)
class Spike:
    """An error added to the code. Without `sat` it hits the GPS satellite that is highest when it begins."""

    at_s: float
    duration_s: float = 45.0
    size_m: float = 5.0
    sat: str | None = None
    signals: tuple[str, ...] = ("1C",)
    every_s: float | None = None


@dataclass(frozen=True)
class Slip:
    """Cycles added to the phase from then on. A flagged slip restarts the lock time (in GREIS, 1C's only)."""

    at_s: float
    cycles: Mapping[str, float]
    sat: str | None = None
    flagged: bool = True


@dataclass(frozen=True)
class ClockStep:
    at_s: float
    size_s: float = 1e-3
    moves: Literal["both", "code", "phase"] = "both"


@dataclass(frozen=True, kw_only=True)
class Crystal:
    """A u-blox's own oscillator, with a counter between the lab's pulse and the receiver's."""

    offset_ns: float = 380_000.0  # at the first epoch. The first step of 1 ms comes after five minutes
    drift_ns_s: float = 410.0
    wander_ns_s: float = 3.0  # by which the drift swings
    tag_offset_ms: int = 2  # of the epochs' time tags from the second. NAV-CLOCK leaves it out
    tick_ns: float = 7.8125  # the grid of the pulse, which makes the sawtooth
    estimate_error_ns: float = 20.0  # by which the receiver's own estimate of its clock swings
    counter_noise_ns: float = 0.06  # sigma


@dataclass(frozen=True, kw_only=True)
class Scenario:
    protocol: str = "greis"
    signals: tuple[str, ...] = ()  # none: the protocol's usual ones
    most_signals: int | None = None  # per epoch; the lowest satellites are left out
    start: GpsTime = GpsTime(2400, 43_200.0)  # noqa: RUF009
    rate_hz: float = 1.0
    seed: int = 1  # of the receiver's own errors: the sky is the same for every seed
    position_m: tuple[float, float, float] = (3_967_000.0, 1_022_500.0, 4_872_650.0)
    mask_deg: float = 5.0
    navigation_every_s: float = 30.0  # ephemerides, position and identity

    # The lab's clock, on which the receiver runs unless it has a crystal.
    clock_offset_ns: float = 50.0  # minus system time, at the first epoch
    clock_drift_ns_s: float = 0.0  # a frequency offset of 1e-13 is 1e-4 ns/s
    clock_noise: float = 0.0  # white frequency noise, as the Allan deviation at 1 s
    clock_seed: int = 1  # of that noise: receivers with one seed share a clock
    crystal: Crystal | None = None

    broadcast_error_m: float = 0.0  # sigma of a satellite's broadcast clock, new with each ephemeris
    satellite_wander_m: float = (
        0.0  # sigma of what a satellite's clock does over hours, unknown to the broadcast
    )
    ionosphere_m: float = 4.0  # at L1, at the zenith, in the afternoon
    signal_bias_ns: Mapping[str, float] = field(default_factory=dict)  # the receiver's code delays
    satellite_bias_ns: float = 0.0  # sigma of the satellites' code delays on bands with no broadcast one

    # Sigmas: one for all signals, or one for each.
    code_noise_m: float | Mapping[str, float] = 0.2
    multipath_m: float | Mapping[str, float] = 0.1
    phase_noise_m: float = 0.001
    multipath_time_s: float = 60.0  # values twice this far apart are independent
    multipath_correlation: float = 0.0  # between the signals of one satellite
    same_band_correlation: float | None = None  # replaces it between signals on one carrier
    worse_when_low: bool = False  # scales code noise and multipath by 1 + 2 exp(-elevation / 15°)
    track_error_ns: float = 0.0  # sigma of a code error per satellite, signal and CGGTTS track

    spikes: tuple[Spike, ...] = ()
    slips: tuple[Slip, ...] = ()
    clock_steps: tuple[ClockStep, ...] = ()

    def __post_init__(self) -> None:
        if self.protocol not in EVERY_SIGNAL:
            raise InputError(f"the simulator speaks {', '.join(EVERY_SIGNAL)}, not {self.protocol!r}")
        known = EVERY_SIGNAL[self.protocol]
        if unknown := [name for name in (*self.signals, *self.signal_bias_ns) if name not in known]:
            raise InputError(f"simulated {self.protocol} has {' '.join(known)}, not {unknown[0]!r}")
        if not 1 / 3600 <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"the rate must be from one an hour to {MAX_RATE_HZ} Hz, not {self.rate_hz:g} Hz"
            )
        if not 0 <= self.multipath_correlation <= self.correlation_in_band <= 1:
            raise InputError("multipath correlations must be from 0 to 1, and no smaller within a band")
        if self.most_signals is not None and self.most_signals < 1:
            raise InputError(f"an epoch needs at least one signal, not {self.most_signals}")
        if (seed := min(self.seed, self.clock_seed)) < 0:
            raise InputError(f"the seed must not be negative, as {seed} is")
        if self.crystal and (self.protocol != "ubx" or self.rate_hz != 1 or self.start.tow_s % 1):
            raise InputError("a counter needs --protocol ubx, with an epoch on each whole second")

    @property
    def tracked_signals(self) -> tuple[str, ...]:
        return tuple(sorted(set(self.signals or _USUAL_SIGNALS[self.protocol].split())))

    @property
    def correlation_in_band(self) -> float:
        return (
            self.multipath_correlation if self.same_band_correlation is None else self.same_band_correlation
        )


def common_clock_pair(scenario: Scenario, difference_ns: float = 0.28) -> tuple[Scenario, Scenario]:
    """Two receivers on one clock, whose track errors differ by `difference_ns` (sigma) on each signal.

    Noise and multipath come on top of that.
    """
    first = replace(scenario, track_error_ns=difference_ns / math.sqrt(2))
    return first, replace(first, seed=scenario.seed + 1)


def second_antenna(scenario: Scenario, east_m: float, north_m: float, up_m: float) -> Scenario:
    """Another receiver on the same clock, with an antenna and errors of its own."""
    position_m = Site(scenario.position_m).moved(np.array([east_m, north_m, up_m]))
    return replace(scenario, position_m=position_m, seed=scenario.seed + 1)
