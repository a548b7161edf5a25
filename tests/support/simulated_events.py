"""The simulator's truth as events, with no protocol in between."""

from dataclasses import replace

import numpy as np

from triblue.config.settings import ReceiverSettings
from triblue.simulator import Scenario, SimulatedReceiver
from triblue_drivers.epoch import Epoch

_ARRAYS = ("key", "frequency_hz", "pseudorange_m", "phase_cyc", "doppler_hz", "cn0_dbhz", "flags")


class Simulated:
    def __init__(self, epochs, **scenario):
        receiver = SimulatedReceiver(Scenario(**scenario))
        self.truth = [receiver.truth(index) for index in range(epochs)]
        self.epochs = [
            replace(each.epoch, **{name: getattr(each.epoch, name).copy() for name in _ARRAYS})
            for each in self.truth
        ]
        step = max(round(600 * Scenario(**scenario).rate_hz), 1)
        self.ephemerides = [each for index in range(0, epochs, step) for each in receiver.ephemerides(index)]
        self.sat = receiver.highest_sat(epochs // 2)
        self.position_m = Scenario(**scenario).position_m

    @property
    def events(self):
        return [*self.ephemerides, *self.epochs]

    def settings(self, **changes):
        return ReceiverSettings(position=self.position_m, **changes)

    def remove(self, signals, sat=None, start=0, stop=None):
        for index in range(len(self.epochs))[start:stop]:
            epoch = self.epochs[index]
            gone = np.isin(epoch.signal, signals.split()) & (sat is None or epoch.sat == sat)
            self.epochs[index] = Epoch(epoch.time, *(getattr(epoch, name)[~gone] for name in _ARRAYS))


def column(rows, name):
    return np.array([getattr(row, name) for row in rows], float)
