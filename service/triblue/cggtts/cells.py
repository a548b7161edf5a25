"""CGGTTS lines as the cells of a reduced table."""

from collections.abc import Sequence

from triblue.cggtts.model import Line, midnight_unix_s
from triblue.payloads.tracks import Track, TrackRow
from triblue.timing.codes import E5B, is_iono_free
from triblue.timing.difference.ionosphere import needs_model
from triblue.timing.difference.table import Cell, Table, make_table
from triblue_drivers.gnsstime import HOUR_S, GpsTime


def track_start_unix_s(track: Track) -> int:
    hours, minutes, seconds = (int(track.sttime[at : at + 2]) for at in (0, 2, 4))
    return midnight_unix_s(track.mjd) + hours * HOUR_S + minutes * 60 + seconds


def track_cell(line: Line | TrackRow, *, broadcast_iono: bool = False) -> Cell | None:
    """A single signal gets its modelled ionosphere back, unless `broadcast_iono`."""
    put_back_ns = 0.0 if broadcast_iono or is_iono_free(line.signal) else line.mdio_ns
    if line.refsys_ns is None or put_back_ns is None:
        return None
    time_ns, variance_ns2 = line.refsys_ns + put_back_ns, None if line.dsg_ns is None else line.dsg_ns**2
    return Cell(
        line.sat,
        line.signal,
        time_ns,
        line.elevation_deg,
        line.iode,
        line.azimuth_deg,
        variance_ns2,
        line.e5b_group_delay_ns,
        put_back_ns,
    )


def paired_tables(
    start: GpsTime, system: str, a: Sequence[Cell], b: Sequence[Cell], *, far_apart: bool
) -> tuple[Table, Table, bool]:
    """Two sides' cells of one track, ready for their difference, and whether the ionosphere is modelled."""
    a, b = _e5b_as_the_other_has_it(a, b), _e5b_as_the_other_has_it(b, a)
    is_modelled = far_apart and needs_model(system, [cell.code for cell in a], [cell.code for cell in b])
    if is_modelled:
        a, b = (
            [cell._replace(time_ns=cell.time_ns - cell.iono_model_ns) for cell in side] for side in (a, b)
        )
    return make_table(start, system, a), make_table(start, system, b), is_modelled


def _e5b_as_the_other_has_it(cells: Sequence[Cell], others: Sequence[Cell]) -> list[Cell]:
    """Of one track. Where the other side took no group delay off E5b, these get theirs back.

    An E5b cell whose group delay is not known cannot get it back, and is left out.
    """
    other_ns = {cell.sat: cell.e5b_group_delay_ns for cell in others if cell.code == E5B}
    usual_ns = 0.0 if set(other_ns.values()) == {0.0} else None
    alike = []
    for cell in cells:
        if cell.code != E5B or other_ns.get(cell.sat, usual_ns) != 0:
            alike.append(cell)
        elif cell.e5b_group_delay_ns is not None:
            alike.append(cell._replace(time_ns=cell.time_ns + cell.e5b_group_delay_ns))
    return alike
