"""Which station a file is from, as far as it says, and whether two files can be of one station."""

import math
from collections.abc import Iterable

from msgspec import Struct

from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition, Event, ReceiverInfo

ELSEWHERE_M = 200.0  # a header's rough position, or a receiver's own fix, is better than this
SAME_START_S = 60.0
CAPTURE_EPOCHS = 60  # by then a receiver has mostly told its name and position

OTHER_ANTENNA_M = 0.1  # between two positions that someone entered
OTHER_ROOF_M = 30.0  # if one of them is a receiver's own fix


class Origin(Struct, frozen=True, array_like=True):
    """What a file does not tell is empty."""

    kind: str  # of the file. Only files of one kind name a station and a receiver in the same words
    start_s: float  # GPS seconds
    name: str = ""  # RINEX's marker, or CGGTTS's laboratory
    model: str = ""
    serial_number: str = ""
    position: AntennaPosition | None = None

    @classmethod
    def of(cls, kind: str, events: Iterable[Event], name: str = "", epochs: int = 1) -> "Origin":
        """Reads the events as far as that many epochs."""
        info, position, times_s = ReceiverInfo(), None, []
        for event in events:
            if isinstance(event, ReceiverInfo):
                info = event
            elif isinstance(event, AntennaPosition):
                position = event
            elif isinstance(event, Epoch):
                times_s.append(event.time.total_s())
                if len(times_s) == epochs:
                    break
        start_s = times_s[0] if times_s else 0.0
        return cls(kind, start_s, name, info.model or "", info.serial_number or "", position)

    @property
    def receiver(self) -> str:
        return f"{self.model} {self.serial_number}".strip()

    def distance_m(self, position_m: tuple[float, float, float] | None) -> float | None:
        return math.dist(self.position.ecef_m, position_m) if self.position and position_m else None

    def has_other_receiver(self, other: "Origin") -> bool:
        told = (self.model, other.model), (self.serial_number, other.serial_number)
        return self.kind == other.kind and any(ours and theirs and ours != theirs for ours, theirs in told)

    def why_another_station(self, other: "Origin") -> str | None:
        """A new receiver alone is an exchange, and a new position alone a survey: both are one station."""
        # A long marker name begins with the short one.
        names = {self.name[:4].upper(), other.name[:4].upper()} - {""}
        if self.kind == other.kind and len(names) > 1:
            return f"it is named {self.name}, not {other.name}"
        distance_m = self.distance_m(other.position.ecef_m if other.position else None) or 0.0
        if distance_m > ELSEWHERE_M:
            return f"its position is {distance_m:.0f} m away"
        if not self.has_other_receiver(other):
            return None
        receivers = f"its receiver is {self.receiver}, not {other.receiver}"
        are_entered = all(origin.position and origin.position.fixed for origin in (self, other))
        if distance_m > (OTHER_ANTENNA_M if are_entered else OTHER_ROOF_M):
            return f"{receivers}, and its position is {distance_m:.1f} m away"
        if self.start_s and abs(self.start_s - other.start_s) < SAME_START_S:
            return f"{receivers}, at the same time"
        return None
