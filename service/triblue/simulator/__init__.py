"""A receiver with known truth that speaks UBX, NovAtel or GREIS."""

from triblue.simulator.receiver import SimulatedReceiver
from triblue.simulator.scenario import (
    EVERY_SIGNAL,
    ClockStep,
    Crystal,
    Scenario,
    Slip,
    Spike,
    common_clock_pair,
    second_antenna,
)
from triblue.simulator.terminal import SimulatedPort
from triblue.simulator.truth import Truth

__all__ = [
    "EVERY_SIGNAL",
    "ClockStep",
    "Crystal",
    "Scenario",
    "SimulatedPort",
    "SimulatedReceiver",
    "Slip",
    "Spike",
    "Truth",
    "common_clock_pair",
    "second_antenna",
]
