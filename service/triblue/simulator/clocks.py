"""The lab's clock, the receiver's, and what a counter between their pulses reads.

The lab's clock has an offset, a frequency offset, white frequency noise and the scenario's steps. A receiver
runs on it, unless it has a crystal. Then it behaves as a u-blox timing receiver does: it keeps its clock near
GNSS time by steps of 1 ms, estimates what remains, and puts its pulse on the tick nearest to where it
believes the second to be. All clocks are given as clock minus GNSS time.
"""

import math
from dataclasses import dataclass

import numpy as np

from triblue.simulator.scenario import Crystal, Scenario
from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import MILLISECOND_NS

_CLOCK_NOISE, _COUNTER_NOISE = 10, 11  # set the draws apart from those of the measurements
_BLOCK_S = 4096
_BLOCK_SECONDS = np.arange(_BLOCK_S + 1.0)
_WANDER_PERIOD_S = 1700.0  # of the crystal's frequency, as in a room with a thermostat
_ESTIMATE_PERIOD_S = 2900.0  # of the error of the receiver's own estimate


@dataclass(frozen=True, slots=True)
class Pulse:
    """A receiver with a crystal, at one of its pulses."""

    estimate_ns: float  # of its own clock, without the whole milliseconds of its time tag
    drift_ns_s: float
    sawtooth_ns: float  # by how much the pulse comes before the receiver wants it
    reading_ns: float  # from the lab's pulse to the receiver's, as the counter reads it


class Clocks:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._noise_at_block_s = [0.0]  # where the noise has walked to at the start of each block
        self._walks_s: dict[int, Floats] = {}

    def lab_s(self, elapsed_s: Floats, moves: str = "code") -> Floats:
        """As the code sees it, or the phase: a step may move only one of them."""
        scenario = self._scenario
        clock_s = 1e-9 * (scenario.clock_offset_ns + scenario.clock_drift_ns_s * elapsed_s)
        if scenario.clock_noise:
            clock_s = clock_s + self._noise_s(elapsed_s)
        for step in scenario.clock_steps:
            if step.moves in ("both", moves):
                clock_s = clock_s + step.size_s * (elapsed_s >= step.at_s)
        return clock_s

    def receiver_s(self, elapsed_s: Floats, moves: str) -> Floats:
        if (crystal := self._scenario.crystal) is None:
            return self.lab_s(elapsed_s, moves)
        return 1e-9 * (_stepped_ns(crystal, elapsed_s) + crystal.tag_offset_ms * MILLISECOND_NS)

    def receiver_drift_ns_s(self, elapsed_s: Floats) -> Floats:
        if (crystal := self._scenario.crystal) is None:
            return np.full_like(elapsed_s, self._scenario.clock_drift_ns_s)
        return crystal.drift_ns_s + crystal.wander_ns_s * np.sin(math.tau * elapsed_s / _WANDER_PERIOD_S)

    def pulse(self, second: int) -> Pulse:
        """`second` counts from the first epoch."""
        crystal, elapsed_s = self._scenario.crystal, np.array([float(second)])
        if crystal is None:
            raise ValueError("only a receiver with a crystal has a counter")
        clock_ns = _stepped_ns(crystal, elapsed_s).item()
        error_ns = crystal.estimate_error_ns * math.cos(math.tau * second / _ESTIMATE_PERIOD_S)
        # The pulse is wanted `error_ns` after the true second, when the crystal has counted this far.
        wanted_ticks = (clock_ns + error_ns) / crystal.tick_ns
        sawtooth_ns = (wanted_ticks - round(wanted_ticks)) * crystal.tick_ns
        random = np.random.default_rng([self._scenario.seed, _COUNTER_NOISE, second])
        reading_ns = self.lab_s(elapsed_s).item() * 1e9 + error_ns - sawtooth_ns
        return Pulse(
            estimate_ns=clock_ns + error_ns,
            drift_ns_s=self.receiver_drift_ns_s(elapsed_s).item(),
            sawtooth_ns=sawtooth_ns,
            reading_ns=reading_ns + random.normal(0, crystal.counter_noise_ns),
        )

    def _noise_s(self, elapsed_s: Floats) -> Floats:
        """A random walk with a step each second, and straight in between."""
        blocks, into_block_s = np.divmod(elapsed_s, _BLOCK_S)
        noise_s = np.empty_like(elapsed_s)
        for block in np.unique(blocks).astype(int).tolist():
            while len(starts_s := self._noise_at_block_s) <= block:
                starts_s.append(starts_s[-1] + self._walk_s(len(starts_s) - 1)[-1])
            walked_s = np.interp(into_block_s[blocks == block], _BLOCK_SECONDS, self._walk_s(block))
            noise_s[blocks == block] = starts_s[block] + walked_s
        return noise_s

    def _walk_s(self, block: int) -> Floats:
        if block not in self._walks_s:
            random = np.random.default_rng([self._scenario.clock_seed, _CLOCK_NOISE, block])
            steps_s = random.normal(0, self._scenario.clock_noise, _BLOCK_S)
            self._walks_s = {block: np.concatenate([[0.0], steps_s.cumsum()])}
        return self._walks_s[block]


def _stepped_ns(crystal: Crystal, elapsed_s: Floats) -> Floats:
    """The crystal's clock, which the receiver keeps within half a millisecond."""
    turn_rad_s = math.tau / _WANDER_PERIOD_S
    wander_ns = crystal.wander_ns_s * (1 - np.cos(turn_rad_s * elapsed_s)) / turn_rad_s
    free_ns = crystal.offset_ns + crystal.drift_ns_s * elapsed_s + wander_ns
    stepped_ns: Floats = free_ns - MILLISECOND_NS * np.round(free_ns / MILLISECOND_NS)
    return stepped_ns
