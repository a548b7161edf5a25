"""The demo's two receivers: the paper's five GPS signals, on one clock and two antennas."""

from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from triblue.config.settings import CggttsSettings, DelaySettings, ReceiverSettings
from triblue.estimators.multipath.sky_map import SkyMapSums
from triblue.simulator.receiver import SimulatedReceiver
from triblue.simulator.scenario import Scenario, Spike, second_antenna
from triblue_drivers.gnsstime import DAY_S, GpsTime

# Sent at once. Tracks end 16 minutes apart, so the link nearly always has one to show.
BACKLOG_S = 1080
_DAY_BEFORE_INTERVAL_S = 60  # gives each cell of the sky map some tens of samples
_BASELINE_M = 8.0, -3.0, 0.2
SPIKE_AFTER_S, SPIKE_EVERY_S = 20, 300
_SHORTEST_TRACK_S = 60
_DELAYS_NS = {"G1C": 33.5, "G1W": 32.9, "G2W": 25.8, "G2X": 26.4, "G5X": 29.1}
# Near the paper's figures for its receiver.
_NOISE_M = {"G1C": 0.17, "G1W": 0.16, "G2W": 0.18, "G2X": 0.26, "G5X": 0.07}
_MULTIPATH_M = {"G1C": 0.07, "G1W": 0.07, "G2W": 0.08, "G2X": 0.09, "G5X": 0.08}


def demo_scenarios(now_unix_s: float) -> dict[str, Scenario]:
    """By receiver name. The backlog ends now."""
    scenario = Scenario(
        start=GpsTime.from_unix(round(now_unix_s) - BACKLOG_S),
        clock_noise=2e-12,
        clock_drift_ns_s=2e-4,
        signal_bias_ns=_DELAYS_NS,
        satellite_bias_ns=4.0,
        code_noise_m=_NOISE_M,
        multipath_m=_MULTIPATH_M,
        multipath_correlation=0.1,
        same_band_correlation=0.5,
        worse_when_low=True,
    )
    spike = Spike(BACKLOG_S + SPIKE_AFTER_S, 60.0, 4.0, signals=("2W", "2X"), every_s=SPIKE_EVERY_S)
    return {"sim-a": replace(scenario, spikes=(spike,)), "sim-b": second_antenna(scenario, *_BASELINE_M)}


def day_before(scenario: Scenario) -> dict[str, Any]:
    """A pipeline's state with the sky map of the day before, since a map takes a day to fill."""
    earlier = replace(
        scenario, start=scenario.start.plus(-DAY_S), rate_hz=1 / _DAY_BEFORE_INTERVAL_S, spikes=()
    )
    receiver, sky_map = SimulatedReceiver(earlier), SkyMapSums()
    truths = [receiver.truth(index) for index in range(DAY_S // _DAY_BEFORE_INTERVAL_S)]
    columns = [
        (t.epoch.frequency_hz, t.azimuth_deg, t.elevation_deg, t.noise_m + t.multipath_m) for t in truths
    ]
    frequency_hz, azimuth_deg, elevation_deg, error_m = np.concatenate(columns, axis=1)
    sky_map.add_errors(frequency_hz, azimuth_deg, elevation_deg, error_m, DAY_S)
    return {"sky_map": msgspec.to_builtins(sky_map.snapshot())}


def demo_receiver(name: str, scenario: Scenario, source: str) -> ReceiverSettings:
    return ReceiverSettings(
        name=name,
        source=source,
        position=scenario.position_m,
        clock="external",
        delays=DelaySettings(internal_ns=_DELAYS_NS, calibration_id="SIMULATED"),
        cggtts=CggttsSettings(lab="SIMULATED", shortest_track_s=_SHORTEST_TRACK_S),
    )
