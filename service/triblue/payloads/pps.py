"""What a time-interval counter measures of each of the receiver's pulses."""

from msgspec import Struct


class Pps(Struct):
    """One pulse of the receiver against the lab's."""

    time: str
    gps_week: int
    gps_tow_s: float
    interval_ns: float | None  # from the lab's pulse to the receiver's; negative if the receiver's is first
    sawtooth_ns: float | None  # by how much the receiver says that its pulse was early
    corrected_ns: float | None  # their sum: the lab's clock minus the receiver's own idea of GNSS time
    reason: str | None  # why corrected_ns is null
