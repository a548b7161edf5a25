"""A counter's reading of one of the receiver's pulses."""

from decimal import Decimal
from typing import Literal, NamedTuple

from msgspec import Struct

from triblue_drivers.gnsstime import GpsTime

PS_PER_S = 10**12
# Pulses are made up for a gap in the announcements only this far: after more, the receiver was away.
MAX_GAP_S = 60
MAX_STALL_S = 10  # a counter that gives no reading for longer is silent
MAX_INTERVAL_S = 1.5  # more is no interval between two 1 Hz pulses: the counter measures something else
SCPI_NO_RESULT = 9e37  # SCPI's "not a number" is 9.91E37: the counter timed out

CounterFault = Literal["missed", "ambiguous", "silent", "unreadable"]


class PrintedInterval(NamedTuple):
    """What a counter printed, before it is known which pulse that is about."""

    arrival_s: float  # on the host's monotonic clock
    interval_ps: int
    counter_second: int | None = None  # the counter's own count, in timestamp mode. At 0 it has begun anew
    one_channel: bool = False
    waited_s: float = 0.0  # from the receiver's pulse to a later one, which the counter waited for


class CounterReading(Struct, frozen=True):
    """There is one for each pulse, with an interval or else a fault."""

    time: GpsTime | None  # of the pulse. None only says that a counter is in use
    interval_ps: int | None = None  # from the lab's pulse to the receiver's, within half a second
    fault: CounterFault | None = None
    # The counter sees the receiver's pulse alone, so the interval starts at an arbitrary phase of its clock.
    one_channel: bool = False


def picoseconds(seconds: str) -> int:
    """Exact, where a float would lose the last of twelve decimals behind a large whole part."""
    return round(Decimal(seconds) * PS_PER_S)


def to_nearest_second(interval_ps: int) -> int:
    """A receiver's pulse that comes just before the lab's reads 0.999... s."""
    return (interval_ps + PS_PER_S // 2) % PS_PER_S - PS_PER_S // 2


def whole_second(time: GpsTime) -> int:
    """GPS seconds since 1980, by which a pulse is known."""
    return round(time.total_s())
