"""How the multipath around an antenna compares with that of an earlier time."""

from msgspec import Struct


class SignalChange(Struct):
    signal: str  # with its system, as G1C
    rms_ns: float
    usual_rms_ns: float  # of the earlier time, for the same directions
    ratio: float  # of the two
    change: int  # 1 where multipath has risen beyond chance, -1 where it has fallen, else 0


class SectorChange(Struct):
    """The figures are of all its signals together. Quadrants overlap by half."""

    name: str  # north, north-east and so on; overhead; or whole sky
    azimuth_deg: float | None  # of a quadrant's centre; null for the other two
    azimuth_width_deg: float
    min_elevation_deg: float
    max_elevation_deg: float
    rms_ns: float
    usual_rms_ns: float
    ratio: float
    change: int  # 1 if any signal has risen, else -1 if any has fallen, else 0
    signals: list[SignalChange]


class SiteChange(Struct):
    """The last day's multipath by direction, against the days before."""

    time: str
    changed: int | None  # 1 while multipath has risen somewhere; null until there are days to compare
    message: str
    recent_s: float  # observed time on each side of the comparison
    usual_s: float
    max_ratio: float | None  # of any sector
    sectors: list[SectorChange]
