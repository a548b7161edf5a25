"""No capture holds D2, so a real geostationary orbit is written at the interface document's bit positions."""

import math

import pytest

from tests.support.data import real
from tests.support.decoding import fed, of_kind
from tests.support.made_frames import sfrbx
from triblue_drivers.ephemeris import KeplerEphemeris

SEMICIRCLES = 2.0**-31 * math.pi
RATE = 2.0**-43 * math.pi
# The unit of each field, then "page:first bit:bits" of its pieces. Bits count from 1, parity included.
FIELDS = {
    "week": (1, "1:65:13"),
    "toc_s": (8, "1:78:5 1:91:12"),
    "tgd_s": (1e-10, "1:103:10"),
    "tgd2_s": (1e-10, "1:121:10"),
    "af0_s": (2.0**-33, "3:101:12 3:121:12"),
    "af1": (2.0**-50, "3:133:4 4:47:6 4:61:12"),
    "af2_per_s": (2.0**-66, "4:73:10 4:91:1"),
    "iode": (1, "4:92:5"),
    "delta_n_rad_s": (RATE, "4:97:16"),
    "cuc_rad": (2.0**-31, "4:121:14 5:47:4"),
    "m0_rad": (SEMICIRCLES, "5:51:2 5:61:22 5:91:8"),
    "cus_rad": (2.0**-31, "5:99:14 5:121:4"),
    "eccentricity": (2.0**-33, "5:125:10 6:47:6 6:61:16"),
    "sqrt_a": (2.0**-19, "6:77:6 6:91:22 6:121:4"),
    "cic_rad": (2.0**-31, "6:125:10 7:47:6 7:61:2"),
    "cis_rad": (2.0**-31, "7:63:18"),
    "toe_s": (8, "7:81:2 7:91:15"),
    "i0_rad": (SEMICIRCLES, "7:106:7 7:121:14 8:47:6 8:61:5"),
    "crc_m": (2.0**-6, "8:66:17 8:91:1"),
    "crs_m": (2.0**-6, "8:92:18"),
    "omega_dot_rad_s": (RATE, "8:110:3 8:121:16 9:47:5"),
    "omega0_rad": (SEMICIRCLES, "9:52:1 9:61:22 9:91:9"),
    "perigee_rad": (SEMICIRCLES, "9:100:13 9:121:14 10:47:5"),
    "i_dot_rad_s": (RATE, "10:52:1 10:61:13"),
}


def bch(bits):
    """The four check bits of BCH(15, 11), from the document's shift register."""
    d0 = d1 = d2 = d3 = 0
    for bit in bits:
        d0, d1, d2, d3 = bit ^ d3, d0 ^ bit ^ d3, d1, d2
    return [d3, d2, d1, d0]


def pages_of(ephemeris, start_s):
    pages = {number: [0] * 300 for number in range(1, 11)}

    def put(value, pieces):
        for piece in reversed(pieces.split()):
            page, first, count = map(int, piece.split(":"))
            pages[page][first - 1 : first - 1 + count] = [value >> n & 1 for n in reversed(range(count))]
            value >>= count

    toe_s = ephemeris.toe.tow_s - 14
    times = {"week": ephemeris.toe.week - 1356, "toc_s": toe_s, "toe_s": toe_s}
    for name, (unit, pieces) in FIELDS.items():
        put(round((times[name] if name in times else getattr(ephemeris, name)) / unit), pieces)
    for n, bits in pages.items():
        put(0b11100010010_0000_001, f"{n}:1:18")
        put(start_s + 3 * (n - 1), f"{n}:19:8 {n}:31:12")
        put(n, f"{n}:43:4")
        bits[26:30] = bch(bits[15:26])
        for at in range(30, 300, 30):
            bits[at + 22 : at + 30] = bch(bits[at : at + 11]) + bch(bits[at + 11 : at + 22])
        words = [int("".join(map(str, bits[at : at + 30])), 2) for at in range(0, 300, 30)]
        yield sfrbx(3, int(ephemeris.sat[1:]), words, signal=1)


@pytest.fixture(params=["C03", "C59"])
def orbit(request):
    events = fed(real("raw/novatel/oem729_rangecmp.gps").read_bytes())[1]
    return next(each for each in of_kind(KeplerEphemeris, events) if each.sat == request.param)


def test_ten_pages_give_the_orbit(orbit):
    (own,) = fed(*pages_of(orbit, 540_030))[1]
    for field in own.__struct_fields__:
        value, wanted = getattr(own, field), getattr(orbit, field)
        assert value == wanted or value == pytest.approx(wanted, rel=1e-10, abs=0), field


def test_pages_of_two_frames_are_not_joined(orbit):
    assert fed(*list(pages_of(orbit, 540_030))[:5], *list(pages_of(orbit, 540_060))[5:])[1] == []
