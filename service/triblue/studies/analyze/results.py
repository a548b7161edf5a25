"""What `analyze --json` prints. NaN is written as null."""

from typing import Literal

from msgspec import Struct

from triblue.payloads.events import AlarmSpan
from triblue.payloads.site import SectorChange


class PairResult(Struct):
    phase_pair: str
    total_rms_ns: float
    n: int


class SignalResult(Struct, kw_only=True):
    """The paper's Table 4."""

    system: str
    signal: str
    total_rms_ns: float
    multipath_rms_ns: float  # of the 60 s average
    n: int
    phase_pair: str | None  # "1C/2W", or "1C/2W 1C/5Q" where satellites differ; "1C" is a single band
    phase_pairs: list[PairResult]
    single_band: bool
    peak_ns: float
    arc_s: float  # the length of a sample's arc, averaged over the samples
    slips: int
    completeness: float
    cn0_dbhz: float
    satellites: int
    masked: bool  # False where elevations are unknown, so that every sample counts
    reason: str | None  # why an RMS is null


class SatelliteResult(Struct, kw_only=True):
    sat: str
    signal: str
    total_rms_ns: float
    multipath_rms_ns: float
    n: int
    slips: int


class CorrelationResult(Struct):
    """The paper's Tables 5 and 6."""

    system: str
    signals: list[str]
    total: list[list[float]]
    multipath: list[list[float]]


class CombinedError(Struct, kw_only=True):
    """Estimates of time from one set of signals under one model, and the errors that they would have."""

    system: str
    signals: list[str]
    errors: Literal["total", "multipath"]
    model: Literal["none", "iono1"]
    n: int
    reference: str  # the quietest signal, or the reference pair
    reference_rms_ns: float
    equal_rms_ns: float  # with the paper's weights
    blue_rms_ns: float  # with weights from the measured covariance
    weights: list[float]
    gain: float  # 1 - blue_rms_ns / reference_rms_ns
    theory_gain: float  # for equal and independent errors


class BaselineResult(Struct, kw_only=True):
    """The multipath against that of an earlier recording, which the sectors call the usual one."""

    file: str
    start: str
    end: str
    interval_s: float  # at which both are compared
    changed: bool
    message: str
    sectors: list[SectorChange]
    notes: list[str]


class Analysis(Struct, kw_only=True):
    file: str
    receiver: str | None
    start: str
    end: str
    epochs: int
    missing_epochs: int
    gaps: int
    interval_s: float
    separated: bool  # False where epochs are too far apart for the 60 s average to remove the noise
    clock_steps: int
    mask_deg: float
    position_m: tuple[float, float, float] | None
    sat: str | None
    signals: list[SignalResult]
    correlation: list[CorrelationResult]
    blue: list[CombinedError]
    satellites: list[SatelliteResult]
    notes: list[str]  # on how to read the figures
    warnings: list[str]  # from reading the input
    baseline: BaselineResult | None = None
    alarms: list[AlarmSpan] | None = None  # None unless they were asked for
