"""What a receiver measures: per epoch, and as rolling summaries."""

from msgspec import Struct

from triblue.payloads.evidence import Evidence


class SignalRow(Struct, gc=False):
    sat: str
    signal: str
    pseudorange_m: float | None
    phase_cyc: float | None
    cn0_dbhz: float | None
    mp_ns: float | None  # noise and multipath about the causal mean; null during an arc's warm-up
    mp_smooth_ns: float | None  # its 60 s average
    phase_pair: str | None  # "1C/2W"; one name alone marks single-band code minus carrier
    arc_s: float | None
    time_ns: float | None  # receiver clock minus system time from this code alone, ionosphere left in


class Signals(Struct):
    """Every signal of one epoch."""

    time: str
    gps_week: int
    gps_tow_s: float
    window_s: float  # of the mean that mp_ns is taken about
    rows: list[SignalRow]


class SatelliteRow(Struct, gc=False):
    sat: str
    elevation_deg: float | None
    azimuth_deg: float | None
    model: str | None  # none, iono1, iono2, or klobuchar for one band with the broadcast ionosphere
    signals: str  # those in the estimate, as "1C 2W 5Q"
    time_ns: float | None  # BLUE of receiver clock minus system time
    time_sigma_ns: float | None
    time_pair_ns: float | None  # from the reference pair alone: L3P for GPS
    time_smooth_ns: float | None  # BLUE smoothed with the carrier
    iono_ns: float | None  # slant delay at 1575.42 MHz
    pair: str | None  # the reference pair, as "1W/2W"
    iode: int | None
    reason: str | None  # why time_ns is null
    # The sum of the jumps that new ephemerides and positions gave the modelled range. Added to this
    # satellite's times, it makes them continuous.
    model_shift_ns: float = 0.0
    # What was taken off this satellite's E5b time. Only Galileo's I/NAV tells it, so without that it is 0.
    e5b_group_delay_ns: float | None = None


class Satellites(Struct):
    """Every satellite of one epoch."""

    time: str
    gps_week: int
    gps_tow_s: float
    rows: list[SatelliteRow]
    position_m: tuple[float, float, float] | None = None  # that the ranges were modelled from, Earth-fixed
    calibration_id: str | None = None  # changes with the station's delays and with the receiver
    evidence: Evidence | None = None  # whether these times are the lab's clock
    # The broadcast model of the ionosphere that is in force, in the units of IS-GPS-200.
    klobuchar_alpha: tuple[float, float, float, float] | None = None
    klobuchar_beta: tuple[float, float, float, float] | None = None


class Clock(Struct):
    """Receiver clock minus one system's time, from all its satellites above the mask."""

    time: str
    gps_week: int
    gps_tow_s: float
    system: str
    time_ns: float | None
    time_sigma_ns: float | None
    time_pair_ns: float | None  # the same satellites and weights with the reference pair alone
    time_smooth_ns: float | None
    satellites: int  # used
    rejected: int
    pair: str | None
    reason: str | None  # why time_ns is null
    time_phase_ns: float | None = None  # carried by the carrier phase, and levelled to time_ns
    time_phase_sigma_ns: float | None = None  # of its level; its changes are far better known
    frequency_offset: float | None = None  # the mean over the window, positive if the clock runs fast
    frequency_window_s: float | None = None
    phase_continuous_s: float | None = None  # for how long the phase has carried it; 0 where it begins anew
    phase_reason: str | None = None  # why time_phase_ns is null
    lab_clock: int = 0  # 1 if there is a time, and it is known to be the lab's clock
    caveats: str | None = None  # why it is not known to be
    time_utc_ns: float | None = None  # time_ns against the UTC that this system broadcasts
    utc_reason: str | None = None  # why time_utc_ns is null
    frequency_sigma: float | None = None  # of frequency_offset, from the broadcast and the position
    phase_settling: int = 0  # 1 while the level of time_phase_ns is still settling


class Multipath(Struct):
    """Rolling RMS of one signal over all satellites above the mask: the paper's Table 4."""

    time: str
    system: str
    signal: str
    total_rms_ns: float | None
    multipath_rms_ns: float | None  # of the 60 s average
    window_s: float
    n: int
    interval_s: float | None
    separated: int  # 0 where epochs are too far apart for the 60 s average to remove the noise
    n_single_band: int = 0  # of n, those from code minus one carrier, with the ionosphere's trend removed


class Correlation(Struct):
    """Rolling correlation between a system's signals: the paper's Tables 5 and 6."""

    time: str
    system: str
    window_s: float
    signals: list[str]
    total: list[list[float | None]]
    multipath: list[list[float | None]]


class SkyCell(Struct, gc=False):
    azimuth_deg: float  # of the centre
    elevation_deg: float
    rms_ns: float
    n: int


class SkyMap(Struct):
    """Accumulated multipath of one band by direction."""

    time: str
    band: str  # L1, L2, L5 or L6: bands of all systems grouped by frequency
    azimuth_step_deg: float
    elevation_step_deg: float
    cells: list[SkyCell]
