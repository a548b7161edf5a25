"""What a port source makes of the bytes and epochs that come, or do not. No I/O, and no clock.

The source reports a `Tick` twice a second. `advance` turns it into the next `Watch`, and a `Decision` says
what to do. Time is counted in ticks, so neither a step of the host's clock nor a stall passes for silence.

    State            Holds when                                           Opened anew
    OPENED           the port has only just been opened                   no
    FINDING_BAUD     bytes arrive, but make no sense at this rate         no, as that would end the search
    NO_MEASUREMENTS  the receiver has never given an epoch                after the mute limit
    STREAMING        an epoch came within the time expected               no
    BYTES_ONLY       the epochs have stopped, and the bytes go on         after the mute limit
    SILENT           the bytes have stopped too                           after the mute limit

The mute limit doubles with each opening that does not help. A quiet port whose name has come to mean another
device is opened anew in any state. A port that still serves a counter is not, unless that would set it up.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

TICK_S = 0.5
# After this long with no byte, an epoch that waits for its end is given out. TCP may pause mid-frame.
_FLUSH_SERIAL_S, _FLUSH_NETWORK_S = 2.0, 5.0
_EXPLAIN_AFTER_S = 2.0  # two epochs at 1 Hz
_MISSED_EPOCHS = 3  # one or two may be lost to a damaged frame
_MIN_MUTE_S = 7.0  # so that data flows again within 10 s of a repair
_UNKNOWN_INTERVAL_MUTE_S = 35.0  # the receiver may be set to 30 s
_MAX_MUTE_S = 120.0
_MAX_DOUBLINGS = 8  # more than it takes to reach _MAX_MUTE_S
_SET_UP_S = 60.0  # a silent receiver has to be asked at every baud rate


class PortState(Enum):
    OPENED = auto()
    FINDING_BAUD = auto()
    NO_MEASUREMENTS = auto()
    STREAMING = auto()
    BYTES_ONLY = auto()
    SILENT = auto()


@dataclass(frozen=True, kw_only=True)
class Tick:
    """What happened in the last TICK_S."""

    got_bytes: bool = False
    got_epochs: bool = False
    interval_s: float | None = None  # between the receiver's epochs, once known
    baud_unknown: bool = False
    device_changed: bool = False
    serves_counter: bool = False  # the receiver announces its pulses, and a counter reads them


@dataclass(frozen=True, kw_only=True)
class Watch:
    is_network: bool
    configures: bool
    ever_streamed: bool = False
    fruitless_reopens: int = 0
    # The rest is about this opening of the port.
    state: PortState = PortState.OPENED
    had_bytes: bool = False
    had_epochs: bool = False
    quiet_s: float = 0.0  # since the last byte
    mute_s: float = 0.0  # since the last epoch

    def closed(self, *, to_reopen: bool) -> "Watch":
        """The watch for the next opening. `to_reopen` is False if the port went away by itself."""
        return Watch(
            is_network=self.is_network,
            configures=self.configures,
            ever_streamed=self.ever_streamed,
            fruitless_reopens=self.fruitless_reopens + 1 if to_reopen else 0,
        )


@dataclass(frozen=True, kw_only=True)
class Decision:
    flush: bool  # give out the epoch that waits for its end
    reopen: bool


def advance(watch: Watch, tick: Tick) -> tuple[Watch, Decision]:
    watch = replace(
        watch,
        ever_streamed=watch.ever_streamed or tick.got_epochs,
        fruitless_reopens=0 if tick.got_epochs else watch.fruitless_reopens,
        had_bytes=watch.had_bytes or tick.got_bytes,
        had_epochs=watch.had_epochs or tick.got_epochs,
        quiet_s=0.0 if tick.got_bytes else watch.quiet_s + TICK_S,
        mute_s=0.0 if tick.got_epochs else watch.mute_s + TICK_S,
    )
    watch = replace(watch, state=_state(watch, tick))
    flush = watch.quiet_s == (_FLUSH_NETWORK_S if watch.is_network else _FLUSH_SERIAL_S)
    other_device = tick.device_changed and not tick.got_bytes and not tick.got_epochs
    return watch, Decision(flush=flush, reopen=other_device or _is_overdue(watch, tick))


def _state(watch: Watch, tick: Tick) -> PortState:
    if tick.got_epochs:
        return PortState.STREAMING
    if not watch.ever_streamed:
        if watch.mute_s < _EXPLAIN_AFTER_S:
            return PortState.OPENED
        return PortState.FINDING_BAUD if watch.had_bytes and tick.baud_unknown else PortState.NO_MEASUREMENTS
    if watch.mute_s < _expected_within_s(tick):
        return watch.state
    bytes_outlasted_epochs = watch.had_bytes and watch.quiet_s < watch.mute_s - _EXPLAIN_AFTER_S
    return PortState.BYTES_ONLY if bytes_outlasted_epochs else PortState.SILENT


def _expected_within_s(tick: Tick) -> float:
    return max(_MIN_MUTE_S, _MISSED_EPOCHS * tick.interval_s) if tick.interval_s else _UNKNOWN_INTERVAL_MUTE_S


def _is_overdue(watch: Watch, tick: Tick) -> bool:
    setting_up = watch.configures and not watch.had_epochs and watch.mute_s < _SET_UP_S
    if setting_up or (tick.serves_counter and not watch.configures) or watch.state is PortState.FINDING_BAUD:
        return False
    first_limit_s = _MIN_MUTE_S if tick.interval_s else _UNKNOWN_INTERVAL_MUTE_S
    limit_s = min(first_limit_s * 2.0 ** min(watch.fruitless_reopens, _MAX_DOUBLINGS), _MAX_MUTE_S)
    return watch.mute_s >= max(limit_s, _expected_within_s(tick))
