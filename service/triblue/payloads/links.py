"""Common view between two receivers, A minus B."""

from msgspec import Struct


class SignalDifference(Struct):
    """The mean over the satellites that both receivers have on one signal."""

    signal: str  # the CGGTTS code, such as L1C or L3P
    difference_ns: float | None
    satellites: int
    lab_clock: int = 0  # 1 if it is known to be the difference of the two labs' clocks
    caveats: str | None = None  # why it is not


class SatelliteDifference(Struct):
    """One satellite's signals combined, as in the paper's second experiment."""

    sat: str
    elevation_deg: float | None  # the lower of the two
    average_ns: float | None
    iono_free_ns: float | None
    blue_ns: float | None = None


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
    blue_ns: float | None = None  # all codes, weighted by their measured noise, at the level of L3P or L3E
    blue_sigma_ns: float | None = None
    blue_reason: str | None = None  # why blue_ns is null
    # Each flag is 1 if its value is known to be the difference of the two labs' clocks, and 0 for a null.
    lab_clock: int = 0  # 1 only if that holds for each of the four combinations that has a value
    caveats: str | None = None  # why lab_clock is 0
    average_lab_clock: int = 0
    iono_free_lab_clock: int = 0
    blue_lab_clock: int = 0
    phase_lab_clock: int = 0
    # The rest is of an epoch only.
    phase_ns: float | None = None  # carried by the phase, and levelled to blue_ns
    phase_sigma_ns: float | None = None  # of its level; its changes are far better known
    phase_continuous_s: float | None = None  # since the phase last began anew, where phase_ns may step
    phase_reason: str | None = None  # why phase_ns is null
    frequency_offset: float | None = None  # of A against B, from the phase
    frequency_window_s: float | None = None  # over which it is the mean
    frequency_sigma: float | None = None  # null too where it is not known how good the positions are
    # The phase without the levelling and whole milliseconds, from 0 where it began anew. Use it for TDEV.
    phase_sum_ns: float | None = None
    phase_settling: int = 0  # 1 while the level of phase_ns is still settling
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
    playback_id: int = 0  # not 0 if a side is a played file
    lab_clock: int = 0  # 1 only if the latest values have it, in each system that both sides use for timing
    caveats: str | None = None  # why the difference may not be that of the two labs' clocks
    epochs: int = 0
    tracks: int = 0
    unmatched: int = 0  # epochs and tracks of one side that found no partner
    baseline_m: float | None = None  # the distance between the antennas
    baseline_vector_m: tuple[float, float, float] | None = None  # from A to B, Earth-fixed
    baseline_source: str | None = None  # positions: the receivers' own; phase: the link has found it
    short_baseline: int = 0  # 1 where the ionosphere is taken to be the same at both antennas
    baseline_error_m: float | None = None  # how far the phase finds the receivers' positions off
    baseline_sigma_m: float | None = None  # of that finding
    recording_ended: int = 0  # 1 if a side is a played file that has come to its end
