"""Things that happen to an antenna, added to copies of real epochs."""

from dataclasses import replace

import numpy as np

from triblue.geometry.site import Site
from triblue.geometry.sky import Sky
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.epoch import Epoch
from triblue_drivers.signals import LIGHT_M_S, satellite_of


def _changed(events, change):
    """`change(epoch, look)` gives the new epoch. `look(position_m, field)` is a field of the sky, per row."""
    sky = Sky()
    for event in events:
        if isinstance(event, Ephemeris):
            sky.add(event)
        if not isinstance(event, Epoch):
            yield event
            continue
        satellites, first, row = np.unique(satellite_of(event.key), return_index=True, return_inverse=True)
        code_m = np.fmax.reduceat(event.pseudorange_m, first)

        def look(position_m, *fields, at=(event.time, satellites, code_m), row=row):
            view = sky.look(*at, position_m)
            return [getattr(view, field)[row] for field in fields]

        yield change(event, look)


def moved(events, position_m, east_north_up_m, from_s=0.0):
    """The antenna stands elsewhere from this GPS time on, and the receiver keeps its lock."""
    new_m = Site(position_m).moved(np.array(east_north_up_m, float))

    def change(epoch, look):
        if epoch.time.total_s() < from_s:
            return epoch
        longer_m = np.nan_to_num(look(new_m, "modelled_m")[0] - look(position_m, "modelled_m")[0])
        phase_cyc = epoch.phase_cyc + longer_m * epoch.frequency_hz / LIGHT_M_S
        return replace(epoch, pseudorange_m=epoch.pseudorange_m + longer_m, phase_cyc=phase_cyc)

    return list(_changed(events, change))


def with_wall(events, position_m, from_azimuth_deg, rms_m=0.2):
    """A reflection on every code in one quadrant. Each signal swings with a period of 2.5 to 15 minutes."""

    def change(epoch, look):
        (azimuth_deg,) = look(position_m, "azimuth_deg")
        period_s = 150 + epoch.key * 7919 % 750
        error_m = rms_m * np.sqrt(2) * np.sin(2 * np.pi * epoch.time.total_s() / period_s + epoch.key)
        inside = (azimuth_deg - from_azimuth_deg) % 360 < 90
        return replace(epoch, pseudorange_m=epoch.pseudorange_m + error_m * inside)

    return list(_changed(events, change))
