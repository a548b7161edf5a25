"""What is known of a receiver's clock, delays and position."""

from msgspec import Struct


class Evidence(Struct, frozen=True, kw_only=True):
    """A time is the lab's clock if its signals are calibrated, its system is not in doubt,
    and the three caveats are null.
    """

    clock: str | None  # why the receiver's clock is not known to be the lab's
    position: str | None  # why the antenna's position is not known to be right
    receiver: str | None = None  # why the delays may be another receiver's
    calibrated: tuple[str, ...]  # the signals whose delays are known, as G1C
    systems_in_doubt: tuple[str, ...] = ()  # the letters of those that the `system_time` alarm speaks of
