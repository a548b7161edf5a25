"""Values that fit a track line's columns and its checksum, and still cannot be true."""

import re
from collections.abc import Iterator

from triblue.cggtts.model import Line
from triblue.cggtts.schedule import TRACK_S
from triblue.timing.codes import CODES, is_iono_free

_LAST_MJD = 88_068  # the end of the year 2099
_MAX_SATELLITE_NUMBER = 63  # what six bits hold
# GPS and BeiDou name an ephemeris with 8 bits and Galileo with 10. GLONASS counts quarter hours.
_MAX_IOE = {"G": 255, "J": 255, "C": 255, "I": 255, "R": 96}
_GLONASS_CHANNELS = range(-7, 25)  # the plan before 2005 went up to 24
_MAX_TROPOSPHERE_NS = 330.0  # the model gives 260 ns at the horizon
# The most that the broadcast's clock terms hold, with a margin. Galileo's hold 62.5 ms.
_MAX_SATELLITE_CLOCK_NS = {"G": 1.1e6, "J": 1.1e6, "C": 1.1e6, "I": 1.1e6, "R": 2.1e6, "E": 63e6}
_SECOND_NS = 1e9
# A letter and a band, as in L1C, E5a and B2i. One program writes BeiDou's B1C as BC.
_SIGNAL_CODE = re.compile(r"[LEBCG][0-9]\w?|BC")
_SIGNAL_OWNERS = {code: system for system in "EC" for code in CODES[system]} | {"L3E": "E", "L3B": "C"}


def impossible_values(line: Line) -> Iterator[tuple[str, str]]:
    """The column of each, and a sentence about it."""
    system = line.sat[0]
    all_in_view = (line.sat[1:], line.track_class) == ("99", "99")  # as a SYREF25 writes their mean
    if not all_in_view and not 1 <= int(line.sat[1:]) <= _MAX_SATELLITE_NUMBER:
        yield "SAT", f"SAT {line.sat} is no satellite's number"
    if not re.fullmatch(r"[0-9A-F]{1,2}", line.track_class):
        yield "CL", f"CL {line.track_class} is not hexadecimal"
    if line.mjd > _LAST_MJD:
        yield "MJD", f"MJD {line.mjd} is after the year 2099"
    if line.length_s > TRACK_S:
        yield "TRKL", f"TRKL {line.length_s} s is longer than a track's {TRACK_S} s"
    if (line.elevation_deg or 0) < 0:
        yield "ELV", f"ELV {line.elevation_deg} degrees is below the horizon"
    if line.refsv_ns is not None and line.refsys_ns is not None:
        apart_ns = abs(line.refsys_ns - line.refsv_ns)
        if min(apart_ns, _SECOND_NS - apart_ns) > _MAX_SATELLITE_CLOCK_NS.get(system, _SECOND_NS):
            yield (
                "REFSV",
                f"REFSV is {apart_ns / 1e6:.3f} ms from REFSYS, more than a satellite's clock is off",
            )
    for column, rms_ns in (("DSG", line.dsg_ns), ("ISG", line.isg_ns)):
        if (rms_ns or 0) < 0:
            yield column, f"{column} {rms_ns} ns is negative, and an RMS cannot be"
    if not 0 <= (line.iode or 0) <= _MAX_IOE.get(system, 999):
        yield "IOE", f"IOE {line.iode} names no ephemeris of {line.sat}"
    if not 0 <= (line.mdtr_ns or 0) <= _MAX_TROPOSPHERE_NS:
        yield "MDTR", f"MDTR {line.mdtr_ns} ns is no delay of the troposphere"
    # On an L3 line MDIO may repeat the measured ionosphere, which uncalibrated delays can make negative.
    if (line.mdio_ns or 0) < 0 and not is_iono_free(line.signal) and line.mdio_ns != line.msio_ns:
        yield "MDIO", f"MDIO {line.mdio_ns} ns is negative, and the model's delay cannot be"
    channel = line.glonass_channel or 0
    if channel not in (_GLONASS_CHANNELS if system == "R" else (0,)) and channel != 99:
        yield "FR", f"FR {channel} is no frequency channel of {line.sat}"
    if (line.hardware_channel or 0) < 0:
        yield "HC", f"HC {line.hardware_channel} is no channel of a receiver"
    if not _SIGNAL_CODE.fullmatch(line.signal) or _SIGNAL_OWNERS.get(line.signal, system) != system:
        yield "FRC", f"FRC {line.signal} is no signal of {line.sat}"
