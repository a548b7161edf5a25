"""CGGTTS lines as the cells of a reduced table."""

from triblue.cggtts.model import Line, midnight_unix_s
from triblue.payloads.tracks import Track, TrackRow
from triblue.timing.difference.table import Cell, is_iono_free
from triblue_drivers.gnsstime import HOUR_S


def track_start_unix_s(track: Track) -> int:
    hours, minutes, seconds = (int(track.sttime[at : at + 2]) for at in (0, 2, 4))
    return midnight_unix_s(track.mjd) + hours * HOUR_S + minutes * 60 + seconds


def track_cell(line: Line | TrackRow, *, broadcast_iono: bool = False) -> Cell | None:
    """A single signal gets its modelled ionosphere back, unless `broadcast_iono`."""
    put_back_ns = 0.0 if broadcast_iono or is_iono_free(line.signal) else line.mdio_ns
    if line.refsys_ns is None or put_back_ns is None:
        return None
    time_ns, variance_ns2 = line.refsys_ns + put_back_ns, None if line.dsg_ns is None else line.dsg_ns**2
    return Cell(line.sat, line.signal, time_ns, line.elevation_deg, line.iode, line.azimuth_deg, variance_ns2)
