"""The retained state of a receiver."""

from typing import Literal

from msgspec import Struct

SourceState = Literal["disconnected", "waiting", "streaming"]
STATE_CODES: dict[SourceState, int] = {"disconnected": 0, "waiting": 1, "streaming": 2}


class Status(Struct, kw_only=True):
    """Whether data flows, from what, and what the times mean."""

    time: str
    state: SourceState
    state_code: int  # 0 disconnected, 1 waiting, 2 streaming
    reason: str | None  # why there is no data or, while streaming, why there is no time
    simulated: int = 0
    playback_id: int = 0  # not 0 if the source is a played file, and another for each playing
    protocol: str | None = None
    model: str | None = None
    firmware: str | None = None
    clock: str = "unknown"  # how the receiver's clock is driven: external, steered, free or unknown
    clock_code: int = 0  # 0 unknown, 1 external, 2 steered, 3 free
    counter: int = 0  # 1 if a counter ties the receiver to the lab's clock
    code_smoothing: int | None = None
    position_source: str | None = None  # config, receiver or code_solution
    position_source_code: int = 0  # 0 none, 1 config, 2 receiver, 3 code_solution
    x_m: float | None = None
    y_m: float | None = None
    z_m: float | None = None
    lab_clock: int = (
        0  # 1 only with an external clock or a counter, calibrated delays and a surveyed position
    )
    caveats: str | None = None  # why lab_clock is 0
    notice: str | None = None  # the warnings that stand, the latest first
    last_epoch: str | None = None
    interval_s: float | None = None
    satellites: int = 0
    signals: int = 0
    epochs: int = 0
    bytes: int = 0
    frames: int = 0
    bad_frames: int = 0
    junk_bytes: int = 0
    unknown_signals: int = 0
    reconnects: int = 0
    dropped_messages: int = 0
    stray_epochs: int = 0  # left out because their time fits neither the epoch before nor the one after
    # 1 for each subject that `caveats` speaks of.
    caveat_clock: int = 0
    caveat_delays: int = 0
    caveat_receiver: int = 0  # it was exchanged, and the delays are still those of the last one
    caveat_signals: int = 0
    caveat_position: int = 0
    caveat_system_time: int = 0  # the time of a system has parted from another's
    # From where the measurements put the antenna, if they contradict the position in use.
    position_error_m: float | None = None
    gps_l5_missing: int = 0  # 1 if GPS is tracked, and no satellite has L5
    single_band: int = 0  # 1 if satellites are tracked, and none of them on two bands
    ephemerides_missing: int = 0  # 1 if there are measurements, and no ephemeris at all
    recording_ended: int = 0  # 1 if the source is a played file that has come to its end without a fault
