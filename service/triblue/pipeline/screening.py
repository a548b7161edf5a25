"""Numbers that no receiver can measure become missing, before they can spoil what is learned."""

from dataclasses import replace

import numpy as np

from triblue_drivers.epoch import Epoch

# Code in metres with seconds of clock offset, phase in cycles after years of drift, and C/N0.
_LARGEST = np.array([[1e10], [1e13], [100.0]])


def without_wild_values(epoch: Epoch) -> Epoch:
    values = np.array([epoch.pseudorange_m, epoch.phase_cyc, epoch.cn0_dbhz])
    wild = np.abs(values) > _LARGEST
    if not np.count_nonzero(wild):
        return epoch
    values[wild] = np.nan
    return replace(epoch, pseudorange_m=values[0], phase_cyc=values[1], cn0_dbhz=values[2])
