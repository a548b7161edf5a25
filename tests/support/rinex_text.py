"""Small RINEX files, written by hand from the format's description."""

import numpy as np

from triblue_drivers.epoch import Epoch
from triblue_drivers.events import Notice
from triblue_drivers.files.recording import Recording

GPS_TYPES = ["C1C", "L1C", "D1C", "S1C", "C2W", "L2W"]


def labelled(content, label):
    return f"{content:60}{label}\n"


def type_lines(system, types):
    starts = range(0, len(types), 13)
    return "".join(
        labelled(
            ("      " if at else f"{system}{len(types):5}") + "".join(f" {t}" for t in types[at : at + 13]),
            "SYS / # / OBS TYPES",
        )
        for at in starts
    )


def header(types=None, extra="", version="3.04", system="M", marker="TEST"):
    return (
        labelled(f"{version:>9}{'':11}{'OBSERVATION DATA':20}{system}", "RINEX VERSION / TYPE")
        + labelled(marker, "MARKER NAME")
        + "".join(type_lines(*each) for each in ({"G": GPS_TYPES} if types is None else types).items())
        + extra
        + labelled("", "END OF HEADER")
    )


def field(value):
    """None is blank, text is taken as it is, and a pair is a value with its loss-of-lock digit."""
    value, lock = value if isinstance(value, tuple) else (value, " ")
    text = value if isinstance(value, str) else "" if value is None else f"{value:.3f}"
    return f"{text:>14}{lock} "


def epoch(second, satellites, flag=0, day="2024 05 03"):
    minutes, second = divmod(second, 60)
    opening = (
        f"> {day} {int(minutes) // 60:02} {int(minutes) % 60:02}{second:11.7f}  {flag}{len(satellites):3}\n"
    )
    return opening + "".join(
        (sat + "".join(map(field, values))).rstrip() + "\n" for sat, values in satellites.items()
    )


def event(flag, records):
    return f">{'':30}{flag}{len(records.splitlines()):3}\n{records}"


def gps_epoch(second, **options):
    def values(prn):
        range_m = 2e7 + 1e5 * prn + 317.123 * second
        return [range_m, range_m * 5.255, -1666.5, 45.25, range_m + 3.5, range_m * 4.095]

    return epoch(second, {f"G{prn:02}": values(prn) for prn in (1, 7, 32)}, **options)


def gps_file(seconds=range(10), **options):
    return header(**options) + "".join(map(gps_epoch, seconds))


def navigation_header(version="3.04", file_type="N: GNSS NAV DATA    M", extra=""):
    opening = labelled(f"{version:>9}{'':11}{file_type}", "RINEX VERSION / TYPE")
    return opening + extra + labelled("", "END OF HEADER")


def navigation_record(opening, values, indent=4):
    numbers = [f"{value:19.12E}".replace("E", "D") for value in values]
    rows = [" " * indent + "".join(numbers[at : at + 4]) for at in range(3, len(numbers), 4)]
    return "\n".join([opening + "".join(numbers[:3]), *rows]) + "\n"


def kepler_values(toe_s=432_000, sources=1, health=0):
    return [
        1e-4, 2e-12, 0, 57, -20.5, 4e-9, 1.1, -1e-6, 0.01, 8e-6, 5153.6, toe_s, 1e-8, -2.2, 2e-8, 0.96, 210.5,
        0.7, -8e-9, 1e-10, sources, 2312, 0, 2, health, -1.1e-8, -1.2e-8, 431_000, 4,
    ]  # fmt: skip


GLONASS_VALUES = [6e-5, 1e-12, 432_000, 10_900.5, 1.4, 1e-9, 0, -2885.7, 2.8, 0, -4, 22_883.5, -0.3, -2e-9, 0]


class Read:
    """Saves `content` and reads all of it."""

    def __init__(self, folder, content, name="file", **options):
        self.path = folder / name
        self.path.write_bytes(content if isinstance(content, bytes) else content.encode())
        self.recording = Recording(self.path, **options)
        self.events = list(self.recording)
        self.epochs = self.of(Epoch)
        self.notices = " | ".join(each.message for each in self.of(Notice))

    def of(self, kind):
        return [each for each in self.events if isinstance(each, kind)]


def comparable(epochs):
    return [
        (e.time, np.array([e.key, e.pseudorange_m, e.phase_cyc, e.doppler_hz, e.cn0_dbhz, e.flags]).tobytes())
        for e in epochs
    ]
