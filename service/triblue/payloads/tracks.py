"""CGGTTS tracks as they end."""

from msgspec import Struct

from triblue.payloads.evidence import Evidence


class TrackRow(Struct, kw_only=True):
    """One CGGTTS line: a satellite and signal. Tracks made here keep more digits than `line` has."""

    sat: str
    signal: str  # the CGGTTS code, such as L1C or L3P
    length_s: int
    elevation_deg: float | None
    azimuth_deg: float | None
    refsv_ns: float | None
    refsys_ns: float | None
    srsys_ps_s: float | None
    dsg_ns: float | None
    iode: int | None
    mdtr_ns: float | None
    mdio_ns: float | None
    msio_ns: float | None
    line: str  # as it stands in the file
    e5b_group_delay_ns: float | None = None  # what was taken off an E5b line, if that is known


class TrackBlue(Struct, kw_only=True):
    """The BLUE of one satellite's lines."""

    sat: str
    signals: str  # the codes used, as "L1C L1P L2P"
    pair: str | None  # the two that define the time
    time_ns: float | None
    time_pair_ns: float | None  # from the pair alone: L3P for GPS
    iono_ns: float | None  # at 1575.42 MHz


class Track(Struct, kw_only=True):
    """One system's lines for one slot of the BIPM schedule. `time` is the start."""

    time: str
    id: str
    system: str
    mjd: int
    sttime: str  # hhmmss, UTC
    rows: list[TrackRow]
    blue: list[TrackBlue]
    delays_id: str | None = None  # changes when the delays that were taken off do
    lab_clock: int = 0  # 1 if the time of its reference pair, and so `blue`, is known to be the lab's clock
    caveats: str | None = None  # why lab_clock is 0
    evidence: Evidence | None = None  # for judging its other lines
