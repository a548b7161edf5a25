"""A driver's numbering, turned round: from keys to the vendor's system, satellite and signal numbers."""

from collections.abc import Callable, Mapping

import numpy as np

from triblue_drivers import signals as ids
from triblue_drivers.arrays import Ints
from triblue_drivers.stream.rows import System


def vendor_numbers(systems: Mapping[int, System]) -> Callable[[Ints], tuple[Ints, Ints, Ints]]:
    """For GPS and Galileo, whose satellites every vendor numbers as RINEX does."""
    table = np.zeros((2, len(ids.SYSTEMS), len(ids.SIGNAL_NAMES)), np.int64)
    for system_number, system in systems.items():
        for number, name in system.signals.items():
            table[:, ids.SYSTEMS.index(system.letter), ids.signal_id(name)] = system_number, number

    def numbers(key: Ints) -> tuple[Ints, Ints, Ints]:
        system, signal = table[:, ids.system_of(key), ids.signal_of(key)]
        return system, ids.satellite_of(key) % ids.IDS_PER_SYSTEM, signal

    return numbers
