"""A scenario as the bytes of a receiver. No I/O; any epoch can be asked for at any time."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from triblue.simulator.constellation import ISSUE_S, KLOBUCHAR
from triblue.simulator.protocols import counter, greis, novatel, ubx
from triblue.simulator.scenario import Scenario
from triblue.simulator.truth import Truth, World
from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.gnsstime import GpsTime


class _Encoder(Protocol):
    def station(self, time: GpsTime, position_m: tuple[float, float, float]) -> bytes:
        """Identity, position and the broadcast ionosphere."""

    def ephemeris(self, ephemeris: KeplerEphemeris, sent: GpsTime) -> bytes: ...

    def epoch(self, truth: Truth, navigation: bytes) -> bytes: ...


_ENCODERS: dict[str, _Encoder] = {"ubx": ubx, "novatel": novatel, "greis": greis}


class SimulatedReceiver:
    ionosphere = KLOBUCHAR  # the model that it broadcasts

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._world = World(scenario)
        self._encoder = _ENCODERS[scenario.protocol]
        self._ephemeris = lru_cache(self._world.constellation.ephemeris)
        self._pulse = lru_cache(self._world.clocks.pulse)
        self._encoded: dict[str, tuple[int, bytes]] = {}

    def truth(self, index: int) -> Truth:
        return self._world.truth(index)

    def highest_sat(self, at_s: float) -> str:
        """The satellite that a spike or slip without `sat` hits, if it begins then."""
        return self._world.highest_sat(at_s)

    def ephemerides(self, index: int) -> list[KeplerEphemeris]:
        """What the satellites in view are broadcasting at that epoch."""
        sats = np.unique(self.truth(index).epoch.sat).tolist()
        return [self._ephemeris(sat, self._issue(index)) for sat in sats]

    def epoch_bytes(self, index: int) -> bytes:
        """Epoch `index`, counted from 0, with the navigation messages when they are due."""
        truth, navigation = self.truth(index), b""
        if index == 0 or self._navigation_round(index) != self._navigation_round(index - 1):
            navigation = self._encoder.station(truth.epoch.time, self.scenario.position_m)
            for sat in np.unique(truth.epoch.sat).tolist():
                navigation += self._ephemeris_bytes(sat, self._issue(index))
        data = self._encoder.epoch(truth, navigation)
        return data + self.pulse_bytes(index) if self.scenario.crystal else data

    def changed_epoch_bytes(self, truth: Truth, ephemerides: list[KeplerEphemeris]) -> bytes:
        """An epoch and ephemerides that the caller has changed. The station is told with any ephemeris."""
        time = truth.epoch.time
        sent = GpsTime(time.week, time.tow_s // ISSUE_S * ISSUE_S)
        navigation = [self._encoder.station(time, self.scenario.position_m)] if ephemerides else []
        navigation += [self._encoder.ephemeris(ephemeris, sent) for ephemeris in ephemerides]
        return self._encoder.epoch(truth, b"".join(navigation))

    def pulse_bytes(self, index: int) -> bytes:
        """What a receiver with a crystal says of that epoch's pulse, and of the next."""
        pulses = self._pulse(index), self._pulse(index + 1)
        return ubx.timing(self.scenario.start.plus(index), *pulses)

    def counter_reading_ns(self, index: int) -> float:
        """From the lab's pulse to the receiver's, at that epoch. It needs a crystal."""
        return self._pulse(index).reading_ns

    def counter_bytes(self, index: int) -> bytes:
        return counter.ticc_line(self.counter_reading_ns(index))

    def _issue(self, index: int) -> int:
        return int((self.scenario.start.tow_s + self._world.elapsed_s(index)) // ISSUE_S)

    def _navigation_round(self, index: int) -> tuple[int, float]:
        return self._issue(index), self._world.elapsed_s(index) // self.scenario.navigation_every_s

    def _ephemeris_bytes(self, sat: str, issue: int) -> bytes:
        if sat not in self._encoded or self._encoded[sat][0] != issue:
            sent = GpsTime.normalised(self.scenario.start.week, issue * ISSUE_S)
            self._encoded[sat] = issue, self._encoder.ephemeris(self._ephemeris(sat, issue), sent)
        return self._encoded[sat][1]
