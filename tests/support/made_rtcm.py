"""RTCM 3 messages written field by field, and real ones changed."""

from triblue_drivers.rtcm.framing import crc24q

WEEK = 2300
MJD = 44_244 + 7 * WEEK
GPS, GLONASS, GALILEO, SBAS, BEIDOU = 107, 108, 109, 110, 112
CELL = {"code": 1000, "phase": 2000, "lock": 704, "half": 0, "cn0": 40, "rate": 5000}
SATELLITE = {"whole": 70, "channel": 15, "rough": 512, "rough_rate": -100}
_BITS = {
    4: (8, 0, 10, 0, 15, 22, 4, 1, 6, 0), 5: (8, 4, 10, 14, 15, 22, 4, 1, 6, 15),
    6: (8, 0, 10, 0, 20, 24, 10, 1, 10, 0), 7: (8, 4, 10, 14, 20, 24, 10, 1, 10, 15),
}  # fmt: skip


def frame(payload):
    covered = b"\xd3" + len(payload).to_bytes(2) + payload
    return covered + crc24q(covered).to_bytes(3)


def resealed(whole):
    return frame(whole[3:-3])


def message(*fields):
    """From pairs of a value and its bits."""
    text = "".join(f"{value % (1 << bits):0{bits}b}" for value, bits in fields if bits)
    text += "0" * (-len(text) % 8)
    return frame(int(text, 2).to_bytes(len(text) // 8))


def number_of(whole):
    return whole[3] << 4 | whole[4] >> 4


def with_bits(whole, start, bits, value):
    """A frame with one field of its payload replaced."""
    payload, shift = whole[3:-3], 8 * (len(whole) - 6) - start - bits
    changed = int.from_bytes(payload) & ~((1 << bits) - 1 << shift) | value << shift
    return frame(changed.to_bytes(len(payload)))


def msm(tow_s, system=GPS, level=7, *, more=False, satellites=(5,), signals=(2,), leap_s=18, **values):
    """Every satellite has every signal, and the same values. `tow_s` is GPS time."""
    time_ms = round((tow_s - 14 * (system == BEIDOU)) * 1000) % 604_800_000
    if system == GLONASS:
        time_ms = 7 << 27 | (time_ms + (3 * 3600 - leap_s) * 1000) % 86_400_000
    cells = len(satellites) * len(signals)
    fields = [
        (system * 10 + level, 12), (values.pop("station", 0), 12), (time_ms, 30), (more, 1), (0, 10),
        (values.pop("flags", 0), 8), (sum(1 << 64 - n for n in satellites), 64),
        (sum(1 << 32 - n for n in signals), 32), (-1, cells),
    ]  # fmt: skip
    for (name, value), bits in zip((SATELLITE | CELL | values).items(), _BITS[max(level, 4)], strict=True):
        fields += [(value, bits)] * (len(satellites) if name in SATELLITE else cells)
    return message(*fields)


def date(tow_s=0, week=WEEK):
    days, second = divmod(int(tow_s) - 18, 86_400)
    return message((1013, 12), (0, 12), (44_244 + 7 * week + days, 16), (second, 17), (0, 5), (18, 8))


def position(x_m, y_m, z_m, station=0, virtual=False):
    x, y, z = ((round(each * 1e4), 38) for each in (x_m, y_m, z_m))
    return message((1006, 12), (station, 12), (0, 9), (virtual, 1), x, (0, 2), y, (0, 2), z, (15_000, 16))
