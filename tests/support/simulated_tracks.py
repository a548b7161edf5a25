"""Tracks of a simulated receiver whose recording begins 20 s before a scheduled track."""

from functools import cache

from triblue.cggtts.tracks.maker import TrackMaker
from triblue.config.settings import ReceiverSettings
from triblue.geometry.sky import Sky
from triblue.simulator import Scenario, SimulatedReceiver
from triblue_drivers.ephemeris import Klobuchar
from triblue_drivers.gnsstime import GpsTime

MJD, STTIME = 61_044, "122200"
LEAD_S = 20
START = GpsTime(2400, 12 * 3600 + 22 * 60 + 18.0 - LEAD_S)
MIDDLE_S = LEAD_S + 390
POSITION_M = Scenario().position_m


@cache
def recording(duration_s=830, **changes):
    """The epochs and the ephemerides. Without noise, unless `changes` say otherwise."""
    scenario = Scenario(**{"start": START, "code_noise_m": 0, "multipath_m": 0} | changes)
    receiver = SimulatedReceiver(scenario)
    count = int(duration_s * scenario.rate_hz)
    epochs = tuple(receiver.truth(index).epoch for index in range(count))
    return epochs, (*receiver.ephemerides(0), *receiver.ephemerides(count - 1))


def sky_of(ephemerides, *, with_ionosphere=True):
    sky = Sky()
    for each in ephemerides:
        sky.add(each)
    if with_ionosphere:
        sky.add(Klobuchar((1e-8, 0.0, 0.0, 0.0), (9e4, 0.0, 0.0, 0.0)))
    return sky


def feed(maker, epochs, steps_s=None, position_m=POSITION_M):
    """`steps_s` tells the clock's steps by the index of their epoch."""
    return [
        track
        for at, epoch in enumerate(epochs)
        for track in maker.update(epoch, position_m, (steps_s or {}).get(at, 0.0))
    ]


def tracks_of(epochs, ephemerides, steps_s=None, **settings):
    maker = TrackMaker(ReceiverSettings(**settings), sky_of(ephemerides))
    return feed(maker, epochs, steps_s) + maker.finish()


def column(track, signal, name="refsys_ns"):
    return {row.sat: getattr(row, name) for row in track.rows if row.signal == signal}
