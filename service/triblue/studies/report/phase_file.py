"""A time series as the two plain columns that Stable32 and allantools read."""

from pathlib import Path

import numpy as np

from triblue.cggtts.model import UNIX_ORIGIN_MJD
from triblue.studies.report.destination import replacing
from triblue_drivers.arrays import Floats
from triblue_drivers.gnsstime import DAY_S


def write_phase_file(path: Path, unix_s: Floats, time_ns: Floats) -> None:
    """A line has the UTC MJD at which the value holds, and seconds. For a track, give its middle.

    A missing value has no line.
    """
    known = np.isfinite(time_ns)
    columns = UNIX_ORIGIN_MJD + unix_s[known] / DAY_S, time_ns[known] * 1e-9
    with replacing(path) as stream:
        # These resolve 0.1 ms of the date, and 0.01 ps of an offset of a millisecond.
        np.savetxt(stream, np.column_stack(columns), fmt=("%.9f", "%.11e"))
