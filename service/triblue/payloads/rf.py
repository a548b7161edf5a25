"""How strong the signals are, and what the receiver says of its antenna and of interference."""

from msgspec import Struct

ANTENNA_CODES = {None: 0, "ok": 1, "open": 2, "short": 3}


class FrequencyStrength(Struct):
    """One frequency, over the satellites of all systems."""

    frequency_mhz: int  # such as 1575; all of GLONASS's channels of a band count as its centre
    satellites: int
    cn0_dbhz: float | None  # the mean of the stronger half of them; null with fewer than five
    usual_cn0_dbhz: float | None  # the mean of that over a day
    fall_db: float | None  # the median of each satellite's C/N0 below its own mean of ten minutes
    lasting_fall_db: float | None  # the last ten minutes' cn0_dbhz below the usual
    fallen: int  # 1 while either is beyond its limit


class RfPath(Struct):
    """One radio path of the receiver. Null is not told."""

    number: int  # from 0, in the order that the receiver lists them
    gain_db: float | None
    gain_percent: float | None  # of the automatic gain control's range
    noise: float | None  # in the receiver's own unit


class Rf(Struct, kw_only=True):
    time: str
    max_fall_db: float | None  # the largest fall_db of any frequency
    max_lasting_fall_db: float | None
    # The receiver's own words, or null. Receivers say 1 on clean signals too.
    jamming: int | None
    spoofing: int | None
    antenna: str | None  # ok, open or short
    antenna_code: int  # 0 not told, 1 ok, 2 open, 3 short
    frequencies: list[FrequencyStrength]
    paths: list[RfPath]
