"""Common view between two receivers, A minus B."""

from msgspec import Struct


class SignalDifference(Struct):
    """The mean over the satellites that both receivers have on one signal."""

    signal: str  # the CGGTTS code, such as L1C or L3P
    difference_ns: float | None
    satellites: int


class SatelliteDifference(Struct):
    """One satellite's signals combined, as in the paper's second experiment."""

    sat: str
    elevation_deg: float | None  # the lower of the two
    average_ns: float | None
    iono_free_ns: float | None


class LinkDifference(Struct, kw_only=True):
    """One system at one epoch (`link/<name>/epoch/<G>`) or over one track (`link/<name>/track/<G>`)."""

    time: str  # A's tag, or the start of the track
    id: str | None = None  # of a track
    gps_week: int
    gps_tow_s: float
    system: str
    satellites: int  # in common view
    average_ns: float | None  # the paper's equation 8
    average_sigma_ns: float | None  # of that mean, from the satellites' scatter
    iono_free_ns: float | None  # the paper's equation 12
    iono_free_sigma_ns: float | None
    signals: list[SignalDifference]
    rows: list[SatelliteDifference] = []  # of a track


class LinkStatus(Struct, kw_only=True):
    """Retained at `link/<name>/status`."""

    time: str
    a: str
    b: str
    state: str  # streaming or waiting
    state_code: int  # 1 waiting, 2 streaming
    reason: str | None
    simulated: int = 0
    lab_clock: int = 0  # 1 only if both receivers' status says so
    caveats: str | None = None  # why the difference may not be that of the two labs' clocks
    epochs: int = 0
    tracks: int = 0
    unmatched: int = 0  # epochs and tracks of one side that found no partner
