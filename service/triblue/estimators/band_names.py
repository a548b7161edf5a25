"""The names that people and CGGTTS files give to bands and signals."""

import re

from triblue_drivers.errors import InputError
from triblue_drivers.signals import band_frequency_hz

_RINEX_BAND = {
    "L1": "G1", "L2": "G2", "L5": "G5", "L6": "J6",
    "E1": "E1", "E5": "E8", "E5A": "E5", "E5B": "E7", "E6": "E6",
    "B1": "C2", "B1I": "C2", "B1C": "C1", "B2": "C7", "B2I": "C7", "B2B": "C7", "B2A": "C5",
    "B3": "C6", "B3I": "C6", "G1": "R1", "G2": "R2", "G3": "R3",
}  # fmt: skip


def frequency_hz(name: str) -> float:
    """Carrier of a band (`L5`, `E5a`, `B1I`), a CGGTTS signal (`L2P`) or a RINEX one (`E7Q`; `2W` is GPS)."""
    upper = name.strip().upper()
    band = _RINEX_BAND.get(upper)
    if band is None and (match := re.fullmatch(r"([GRECJSIL]?)([1-9])[A-Z]", upper)):
        band = match[1].replace("L", "G").ljust(1, "G") + match[2]
    if band and (carrier_hz := band_frequency_hz(band[0], int(band[1]))) > 0:
        return carrier_hz
    raise InputError(f"{name!r} is no known band or signal: use names such as L1, L2C, E5a, B1I or G1C")
