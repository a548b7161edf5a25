"""Epochs set aside for the statistics, which are far cheaper done for many epochs at once."""

from typing import NamedTuple

import numpy as np

from triblue.estimators import sums
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.signals import SYSTEMS


class Samples(NamedTuple):
    """One element (of the last axis) per row of one or several epochs."""

    sighting: Ints  # the same for all signals of one satellite at one epoch
    signal_type: Ints  # into SignalTypes
    noise_cell: Ints
    frequency_hz: Floats
    single_band: Bools
    cn0_dbhz: Floats  # smoothed over the last batches; NaN where the receiver gives none
    elevation_deg: Floats
    azimuth_deg: Floats
    visible: Bools  # above the mask or of unknown elevation, and not SBAS
    total_m: Floats
    average_m: Floats
    statistics_m: Floats  # a row for each that the noise model learns
    sigma_m: Floats  # what the noise model expected of the deviation
    settled: Bools  # in an arc old enough to learn from
    spiking: Bools


class SampleBuffer:
    def __init__(self) -> None:
        self._held: list[Samples] = []

    def __bool__(self) -> bool:
        return bool(self._held)

    def add(self, samples: Samples) -> None:
        """With `sighting` counting from zero."""
        self._held.append(samples)

    def take(self) -> Samples:
        """Everything added since the last time, which must be something."""
        held, self._held = self._held, []
        if len(held) == 1:
            return held[0]
        joined = Samples._make([np.concatenate(parts, axis=-1) for parts in zip(*held, strict=True)])
        # Each part counted its sightings from zero.
        start = earlier = 0
        for part in held:
            end = start + len(part.sighting)
            joined.sighting[start:end] += earlier
            start, earlier = end, earlier + part.sighting.item(-1) + 1
        return joined


def pair_sums(samples: Samples, values: Floats, used: Bools, type_names: list[str]) -> Floats:
    """The `sums.pair_sums` of the signal types, over the sightings that have both."""
    system = np.array([SYSTEMS.index(name[0]) for name in type_names])
    of_sighting = np.zeros(samples.sighting.item(-1) + 1, np.intp)
    of_sighting[samples.sighting] = system[samples.signal_type]
    # Each system numbers its own sightings, which makes the table several times smaller.
    is_of_system = np.equal.outer(of_sighting, range(len(SYSTEMS)))
    column = is_of_system.cumsum(axis=0)[is_of_system] - 1
    table = np.full((*values.shape[:-1], len(system), column.max() + 1), np.nan)
    table[..., samples.signal_type, column[samples.sighting]] = np.where(used, values, np.nan)
    return np.where(np.equal.outer(system, system), sums.pair_sums(table), 0.0)
