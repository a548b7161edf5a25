"""Gathers the GREIS messages of one epoch, which carry no time of their own.

[~~] opens an epoch, and the next [~~] is its only sure end. Waiting for that would delay every epoch by an
interval, so once several epochs have ended in the same way, an undamaged one is closed on that message.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from triblue_drivers.javad.framing import DAY_MS
from triblue_drivers.javad.tables import END_MARK, MESSAGES

_INDEX = (b"SX", b"SI", b"NN")
PARTS = frozenset((*MESSAGES, *_INDEX, b"RD", b"GT"))
# Messages that a receiver sends with every epoch or never.
_REGULAR = frozenset((END_MARK, b"||", b"SE", b"PV", b"PO", b"PG", b"ST", b"DP", b"TO", b"DO"))


@dataclass
class RawEpoch:
    time_of_day_ms: int
    # True if bytes or epochs went missing since the start of the previous epoch, and an index may have too.
    after_loss: bool
    # Index messages that came too late for the previous epoch, or before any.
    earlier_index: dict[bytes, bytes]
    bodies: dict[bytes, bytes] = field(default_factory=dict)
    parts_before_damage: int | None = None
    # The first regular message after the last part, else that part.
    ending: bytes = b""
    closed: bool = False

    def may_have_lost_index(self) -> bool:
        lost = self.after_loss or self.parts_before_damage is not None
        return lost and b"SX" not in self.bodies and b"SI" not in self.bodies


class GreisCollector:
    def __init__(self, complete: Callable[[RawEpoch], None]) -> None:
        self._complete = complete
        self._epoch: RawEpoch | None = None
        self._late_index: dict[bytes, bytes] = {}
        self._step_ms = DAY_MS
        self._ending = b""
        self._usual_parts: set[bytes] = set()
        self._alike = 0
        self._alike_needed = 3

    def start(self, time_of_day_ms: int) -> None:
        previous = self._epoch
        self._epoch = epoch = RawEpoch(time_of_day_ms, after_loss=True, earlier_index=self._late_index)
        self._late_index = {}
        if previous:
            step_ms = (time_of_day_ms - previous.time_of_day_ms) % DAY_MS
            gap, self._step_ms = step_ms > self._step_ms, step_ms
            epoch.after_loss = gap or previous.parts_before_damage is not None
            if not epoch.after_loss:
                self._alike = self._alike + 1 if previous.ending == self._ending else 1
                self._ending, self._usual_parts = previous.ending, previous.bodies.keys() & MESSAGES.keys()
            self._close(previous, mixed=gap)

    def add(self, name: bytes, body: bytes) -> None:
        """Takes any other message of the stream."""
        epoch = self._epoch
        if (epoch is None or epoch.closed) and name in _INDEX:
            self._late_index[name] = body
        if epoch is None:
            return
        if name in PARTS:
            if epoch.bodies.get(name, body) != body:
                self._abandon()
                return
            if epoch.closed and name not in epoch.bodies:
                # Closed too early: ask for more evidence, so that a slower cycle of messages is seen whole.
                self._alike, self._alike_needed = 0, self._alike_needed * (2 if self._alike else 1)
            epoch.bodies[name], epoch.ending = body, name
        elif name == END_MARK:
            if int.from_bytes(body[:4], "little") != epoch.time_of_day_ms:
                self._abandon()
                return
            epoch.bodies[name] = body
        if name in _REGULAR and epoch.ending not in _REGULAR:
            epoch.ending = name
        if (
            name == epoch.ending == self._ending
            and self._alike >= self._alike_needed
            and epoch.parts_before_damage is None
            and epoch.bodies.keys() >= self._usual_parts
        ):
            self._close(epoch, mixed=False)

    def note_damage(self) -> None:
        if self._epoch and self._epoch.parts_before_damage is None:
            self._epoch.parts_before_damage = len(self._epoch.bodies)

    def _abandon(self) -> None:
        """What is arriving belongs to an epoch whose start was lost."""
        epoch, self._epoch = self._epoch, None
        if epoch:
            self._close(epoch, mixed=True)

    def flush(self) -> None:
        """Closes the open epoch with what it has."""
        if self._epoch:
            self._close(self._epoch, mixed=False)

    def _close(self, epoch: RawEpoch, *, mixed: bool) -> None:
        """With `mixed`, the parts that followed damage may be a later epoch's, so they are left out."""
        if not epoch.closed:
            epoch.closed = True
            if mixed:
                epoch.bodies = dict(list(epoch.bodies.items())[: epoch.parts_before_damage])
            self._complete(epoch)
