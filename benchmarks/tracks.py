"""CPU time per epoch of the sky's geometry and of the CGGTTS tracks. Neither has a Python peer."""

import time

import numpy as np

from triblue.cggtts.tracks.maker import TrackMaker
from triblue.config.settings import ReceiverSettings
from triblue.geometry.sky import Sky
from triblue.simulator import EVERY_SIGNAL, Scenario, SimulatedReceiver
from triblue_drivers.ephemeris import Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import satellite_id

EPOCHS = 2880  # three tracks at 1 Hz
SATELLITES = 40
SCENARIO = Scenario(protocol="ubx", signals=EVERY_SIGNAL["ubx"], most_signals=120, mask_deg=0)


def look_us(sky: Sky, sats: list[str], epochs: list[Epoch]) -> float:
    satellites, code_m = np.array([satellite_id(sat) for sat in sats]), np.full(len(sats), 23e6)
    began_s = time.process_time()
    for epoch in epochs:
        sky.look(epoch.time, satellites, code_m, SCENARIO.position_m)
    return (time.process_time() - began_s) / len(epochs) * 1e6


def tracks_us(sky: Sky, epochs: list[Epoch]) -> tuple[float, int]:
    maker = TrackMaker(ReceiverSettings(), sky)
    began_s = time.process_time()
    tracks = [track for epoch in epochs for track in maker.update(epoch, SCENARIO.position_m, 0.0)]
    return (time.process_time() - began_s) / len(epochs) * 1e6, sum(len(track.rows) for track in tracks)


def main() -> None:
    receiver, sky = SimulatedReceiver(SCENARIO), Sky()
    epochs = [receiver.truth(index).epoch for index in range(EPOCHS)]
    ephemerides = SimulatedReceiver(Scenario(protocol="ubx", mask_deg=-90)).ephemerides(0)
    sky.add(Klobuchar((1e-8, 0.0, 0.0, 0.0), (9e4, 0.0, 0.0, 0.0)))
    for ephemeris in ephemerides:
        sky.add(ephemeris)
    sats = sorted((each.sat for each in ephemerides), key=satellite_id)[:SATELLITES]
    print(f"Sky.look, {len(sats)} satellites: {look_us(sky, sats, epochs):.0f} µs (target 250)")
    print(f"Sky.look without ephemerides: {look_us(Sky(), sats, epochs):.0f} µs")
    cost_us, lines = tracks_us(sky, epochs)
    print(f"Tracks, 120 signals at 1 Hz, with the fits of {lines} lines: {cost_us:.0f} µs (target 50)")


if __name__ == "__main__":
    main()
