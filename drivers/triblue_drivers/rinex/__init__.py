"""RINEX 2, 3 and 4 observation and navigation files. Read them through triblue_drivers.files.

Specifications: RINEX 2.11, 3.05 and 4.01, published by the IGS.
"""

from typing import TYPE_CHECKING

from triblue_drivers.lazy import lazy_exports

if TYPE_CHECKING:
    from triblue_drivers.rinex.navigation import navigation_events
    from triblue_drivers.rinex.navigation_writer import NavigationFile
    from triblue_drivers.rinex.observations import ObservationReader

__all__ = ["NavigationFile", "ObservationReader", "navigation_events"]

__getattr__ = lazy_exports(__name__, __all__, ("observations", "navigation", "navigation_writer"))
