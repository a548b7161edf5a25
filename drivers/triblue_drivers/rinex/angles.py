"""Repairs navigation records whose writer left the angles in semicircles, as they are broadcast.

GPS, Galileo and BeiDou orbits lie near 55°, or near 5° for BeiDou's geostationary satellites, so an
inclination that reads 15° to 20° gives the fault away. A geostationary record cannot, and follows the others.
"""

import math
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.events import Event, Notice
from triblue_drivers.files.unpacking import FileCut
from triblue_drivers.signals import SYSTEM_NAMES

_ANGLES = "m0_rad", "delta_n_rad_s", "omega0_rad", "omega_dot_rad_s", "perigee_rad", "i0_rad", "i_dot_rad_s"
_LEAST_SEMICIRCLES, _MOST_SEMICIRCLES = 47 / 180, 63 / 180
_MOST_HELD = 10_000


def in_radians(events: Iterable[Event]) -> Iterator[Event]:
    """BeiDou's geostationary records wait for the first inclined one, or for the end."""
    in_semicircles: dict[str, bool] = {}
    held: list[KeplerEphemeris] = []
    try:
        for event in events:
            if not isinstance(event, KeplerEphemeris) or (system := event.sat[0]) not in "GEC":
                yield event
            elif abs(event.i0_rad) >= _LEAST_SEMICIRCLES:
                faulty = 0 < event.i0_rad < _MOST_SEMICIRCLES
                if faulty and not in_semicircles.get(system):
                    yield Notice(f"its {SYSTEM_NAMES[system]} angles are in semicircles, and are converted")
                in_semicircles[system] = faulty
                ready, held = ([*held, event], []) if system == "C" else ([event], held)
                yield from map(_converted, ready) if faulty else ready
            elif system == "C" and system not in in_semicircles and len(held) < _MOST_HELD:
                held.append(event)
            else:
                yield _converted(event) if in_semicircles.get(system) else event
    except FileCut:
        yield from held
        raise
    yield from held


def _converted(ephemeris: KeplerEphemeris) -> KeplerEphemeris:
    return replace(ephemeris, **{name: getattr(ephemeris, name) * math.pi for name in _ANGLES})
