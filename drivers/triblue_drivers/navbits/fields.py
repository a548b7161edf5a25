"""Reads named fields from a string of bits, and makes an ephemeris of them."""

import struct
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from triblue_drivers.ephemeris import GlonassEphemeris, KeplerEphemeris, accuracy_of, judge_health
from triblue_drivers.gnsstime import GpsTime

# The value of pi that the interface documents prescribe.
SEMICIRCLE_RAD = 3.1415926535898

_ANGLES = "m0_rad", "delta_n_rad_s", "omega0_rad", "omega_dot_rad_s", "perigee_rad", "i0_rad", "i_dot_rad_s"
GLONASS_VECTORS = "x y z vx vy vz ax ay az"  # position, velocity and acceleration


class Field(NamedTuple):
    name: str
    bits: int
    scale: float = 1
    sign: Literal["none", "complement", "magnitude"] = "none"


def spare(bits: int) -> Field:
    return Field("", bits)


def signed(name: str, bits: int, power_of_two: int) -> Field:
    return Field(name, bits, 2.0**power_of_two, "complement")


def angle(name: str, bits: int, power_of_two: int) -> Field:
    """Sent in semicircles, read in radians."""
    return Field(name, bits, 2.0**power_of_two * SEMICIRCLE_RAD, "complement")


# These are coded alike in GPS, Galileo and BeiDou.
SQRT_A = Field("sqrt_a", 32, 2.0**-19)
ECCENTRICITY = Field("eccentricity", 32, 2.0**-33)
M0 = angle("m0_rad", 32, -31)
DELTA_N = angle("delta_n_rad_s", 16, -43)
OMEGA0 = angle("omega0_rad", 32, -31)
OMEGA_DOT = angle("omega_dot_rad_s", 24, -43)
PERIGEE = angle("perigee_rad", 32, -31)
I0 = angle("i0_rad", 32, -31)
I_DOT = angle("i_dot_rad_s", 14, -43)


def glonass_axis(name: str) -> tuple[Field, Field, Field]:
    """Velocity, acceleration and position, in metres and seconds."""
    return (
        Field(f"v{name}", 24, 2.0**-20 * 1000, "magnitude"),
        Field(f"a{name}", 5, 2.0**-30 * 1000, "magnitude"),
        Field(name, 27, 2.0**-11 * 1000, "magnitude"),
    )


def bits_at(page: int, page_bits: int, start: int, count: int) -> int:
    """`count` bits from position `start`, where position 0 was sent first."""
    return page >> (page_bits - start - count) & ((1 << count) - 1)


def mask_of(page_bits: int, layout: Iterable[Field], *, without: str) -> int:
    """Has the bits of the named fields set, apart from those of one."""
    mask, bits_after = 0, page_bits
    for field in layout:
        bits_after -= field.bits
        if field.name not in ("", without):
            mask |= (1 << field.bits) - 1 << bits_after
    return mask


def read_fields(page: int, page_bits: int, *layout: Field) -> dict[str, Any]:
    """The scaled values of fields that follow one another from the page's first bit."""
    values, start = {}, 0
    for name, bits, scale, sign in layout:
        start += bits
        top_bit = 1 << (bits - 1)
        value = page >> (page_bits - start) & (2 * top_bit - 1)
        if sign != "none" and value >= top_bit:
            value = value - 2 * top_bit if sign == "complement" else top_bit - value
        values[name] = value * scale
    return values


def unpack_fields(data: bytes, start: int, layout: str, names: str) -> dict[str, Any]:
    """Named fields in the `layout` of the module struct."""
    return dict(zip(names.split(), struct.unpack_from(layout, data, start), strict=True))


def in_radians(fields: Mapping[str, Any], semicircle_rad: float = SEMICIRCLE_RAD) -> dict[str, Any]:
    """For an orbit whose angles are in semicircles, as they are broadcast."""
    return {**fields, **{name: fields[name] * semicircle_rad for name in _ANGLES}}


def glonass_orbit(fields: Mapping[str, Any], unit_m: float = 1, **known: Any) -> GlonassEphemeris:
    """An ephemeris from fields named `tau_s`, `gamma` and GLONASS_VECTORS, whose lengths count `unit_m`.

    `known` gives `sat`, `channel`, `healthy` and `toe`.
    """
    x, y, z, vx, vy, vz, ax, ay, az = (fields[name] * unit_m for name in GLONASS_VECTORS.split())
    return GlonassEphemeris(
        position_m=(x, y, z),
        velocity_m_s=(vx, vy, vz),
        acceleration_m_s2=(ax, ay, az),
        clock_bias_s=-fields["tau_s"],
        clock_rate=fields["gamma"],
        **known,
    )


def kepler(fields: Mapping[str, Any], sent: GpsTime, behind_gps_s: int = 0, **known: Any) -> KeplerEphemeris:
    """An ephemeris from fields named as its own, plus `toe_s`, `toc_s`, `health` and `accuracy_index`.

    `known` gives further fields. `health` has a bit set for each fault, and `accuracy_m` may stand in for
    the index. The two times are seconds of the week that is nearest to `sent`. All three are on a scale
    that runs `behind_gps_s` behind GPS time.
    """
    fields = {**fields, **known}
    own = {name: fields[name] for name in KeplerEphemeris.__struct_fields__ if name in fields}
    index = fields.get("accuracy_index")
    accuracy_m = fields.get("accuracy_m") if index is None else accuracy_of(own["sat"], index)
    own |= judge_health(own["sat"], fields["health"], accuracy_m)
    toe = sent.nearest(fields["toe_s"])
    toc = toe.nearest(fields["toc_s"])
    return KeplerEphemeris(**own, toe=toe.plus(behind_gps_s), toc=toc.plus(behind_gps_s))
