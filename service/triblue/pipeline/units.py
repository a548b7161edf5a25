"""From metres to the nanoseconds of the payloads, rounded to a picosecond to keep them short."""

import numpy as np

from triblue_drivers.arrays import Floats
from triblue_drivers.signals import NS_PER_M


def nanoseconds(metres: Floats) -> Floats:
    return np.rint(metres * (NS_PER_M * 1000)) / 1000
