"""The satellites' antenna offsets in ANTEX 1.4 (Rothacher and Schmid, "The Antenna Exchange Format")."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from triblue_drivers.earth import Vector
from triblue_drivers.errors import InputError
from triblue_drivers.precise.table import epoch_s


@dataclass
class SatelliteAntenna:
    """A satellite's name passes from one spacecraft to another, so an antenna holds between two dates."""

    satellite: str
    from_s: float = -math.inf  # GPS seconds since 1980
    until_s: float = math.inf
    model: str | None = None  # such as IGS20
    # From the centre of mass to the phase centre along the spacecraft's x, y and z, by RINEX band digit.
    offset_m: dict[int, Vector] = field(default_factory=dict)


def read_antex(text: Iterable[str]) -> list[SatelliteAntenna]:
    """Receivers' antennas, and the patterns about the phase centre, are left out."""
    antennas: list[SatelliteAntenna] = []
    antenna, band = None, None
    for line in (line for piece in text for line in piece.split("\n")):
        label = line[60:].strip()
        try:
            if label == "TYPE / SERIAL NO":
                serial = line[20:40].strip()
                antenna = SatelliteAntenna(serial) if re.fullmatch("[A-Z][0-9]{2}", serial) else None
            elif label == "PCV TYPE / REFANT" and line[0] != "A":
                raise InputError("it has relative antenna offsets, and the products need absolute ones")
            elif antenna is None:
                continue
            elif label == "VALID FROM":
                antenna.from_s = epoch_s(line[:43])
            elif label == "VALID UNTIL":
                antenna.until_s = epoch_s(line[:43])
            elif label == "SINEX CODE":
                antenna.model = line[:5].upper()
            elif label == "START OF FREQUENCY":
                band = int(line[4:6])
            elif label == "END OF FREQUENCY":
                band = None  # the sigmas that may follow have lines of the same label
            elif label == "NORTH / EAST / UP" and band:
                x_m, y_m, z_m = (float(line[start : start + 10]) / 1000 for start in (0, 10, 20))
                antenna.offset_m[band] = x_m, y_m, z_m
            elif label == "END OF ANTENNA":
                antennas.append(antenna)
        except InputError:
            raise
        except ValueError:
            raise InputError(f"it is damaged at {line.strip()!r}") from None
    return antennas
