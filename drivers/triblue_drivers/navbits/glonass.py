"""The GLONASS L1 and L2 navigation message. A string is 85 bits, from its idle bit to its Hamming code.

Specification: the GLONASS ICD for L1 and L2, edition 5.1, chapter 4.
"""

from collections.abc import Mapping

from triblue_drivers.ephemeris import GlonassEphemeris
from triblue_drivers.gnsstime import DAY_S, MOSCOW_AHEAD_OF_UTC_S, GpsTime
from triblue_drivers.navbits.fields import Field, bits_at, glonass_axis, glonass_orbit, read_fields, spare

STRING_BITS = 85

# In the Hamming code, the data bits take the places that are no power of two.
_PLACES = [place for place in range(STRING_BITS) if place & (place - 1)]
_CHECKS = [
    1 << check | sum(1 << bit for bit, place in enumerate(_PLACES, start=8) if place >> check & 1)
    for check in range(7)
] + [(1 << STRING_BITS) - 1]


STRINGS = {
    1: (spare(21), *glonass_axis("x")),
    2: (spare(5), Field("bn", 1), spare(3), Field("tb_s", 7, 900), spare(5), *glonass_axis("y")),
    3: (spare(6), Field("gamma", 11, 2.0**-40, "magnitude"), spare(3), Field("ln", 1), *glonass_axis("z")),
    4: (spare(5), Field("tau_s", 22, 2.0**-30, "magnitude"), spare(43), Field("slot", 5)),
}


def number(string: int) -> int:
    return bits_at(string, STRING_BITS, 1, 4)


def is_intact(string: int) -> bool:
    return not any((string & check).bit_count() & 1 for check in _CHECKS)


def ephemeris(sat: str, channel: int, strings: Mapping[int, int], near: GpsTime) -> GlonassEphemeris:
    """From strings 1 to 4 of one frame. `near` gives the day. Raises ValueError if they name another slot."""
    fields = {}
    for string_number, layout in STRINGS.items():
        fields.update(read_fields(strings[string_number], STRING_BITS, *layout))
    if fields["slot"] != int(sat[1:]) % 32:
        raise ValueError(f"the ephemeris on {sat} is another satellite's")
    toe = near.nearest(fields["tb_s"] - MOSCOW_AHEAD_OF_UTC_S + near.leap_seconds(), DAY_S)
    return glonass_orbit(
        fields, sat=sat, channel=channel, healthy=not (fields["bn"] or fields["ln"]), toe=toe
    )
