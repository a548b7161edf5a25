"""Common view between two receivers, A minus B."""

from msgspec import Struct


class SignalDifference(Struct):
    signal: str
    difference_ns: float | None
    satellites: int


class LinkDifference(Struct, kw_only=True):
    """One system at one epoch (`link/<name>/epoch/<G>`) or over one track (`link/<name>/track/<G>`)."""

    time: str
    id: str | None = None  # of a track
    gps_week: int
    gps_tow_s: float
    system: str
    satellites: int
    average_ns: float | None  # the paper's equation 8
    average_sigma_ns: float | None
    iono_free_ns: float | None  # the paper's equation 12
    iono_free_sigma_ns: float | None
    signals: list[SignalDifference]


class LinkStatus(Struct, kw_only=True):
    """Retained at `link/<name>/status`."""

    time: str
    a: str
    b: str
    state: str  # streaming or waiting
    state_code: int  # 1 waiting, 2 streaming
    reason: str | None
    caveats: str | None = None  # why the difference may not be that of the two labs' clocks
    epochs: int = 0
    tracks: int = 0
    unmatched: int = 0
