"""Chooses which of a stream's protocols supplies its epochs, so that no measurement is given twice.

The first to give an epoch supplies them for as long as it goes on doing so. The receiver's own protocol takes
over from RTCM, which is coarser and may describe another station. Any other takes over once the
first has fallen silent, which usually means that another receiver was plugged in. One that came beside the
first is of the same receiver, and perhaps on another clock, so it waits much longer: a few lost messages must
not change the clock.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from msgspec.structs import asdict

from triblue_drivers.epoch import SLIP, Epoch
from triblue_drivers.events import AntennaPosition, Event, Notice, ReceiverInfo
from triblue_drivers.gnsstime import TAG_LEAD_S, GpsTime
from triblue_drivers.stream.protocol import WireProtocol

# A protocol is silent after this long, or when it has missed this many epochs and another has given as many.
_LONGEST_SILENCE_S, _MISSED_EPOCHS = 90.0, 3


class ProtocolChoice:
    def __init__(self, fill_epochs: Callable[[], None]) -> None:
        """`fill_epochs` makes the flags of the epochs so far readable."""
        self._fill_epochs = fill_epochs
        self._protocol: WireProtocol | None = None
        self._time: GpsTime | None = None
        self._interval_s = math.inf
        self._unanswered = 0  # epochs of other protocols since the supplier's last
        self._waiting: set[str] = set()  # the protocols of those epochs
        self._beside: set[str] = set()  # those that have given epochs between the supplier's
        self._replaced: set[str] = set()
        self._phases_restart = self._may_have_gone = False
        self._infos: dict[str, ReceiverInfo] = {}
        self._info = ReceiverInfo()
        self._relayed: set[str] = set()
        self._withheld: AntennaPosition | None = None

    @property
    def is_chosen(self) -> bool:
        return self._protocol is not None

    @property
    def replaced(self) -> set[str]:
        """The names of the protocols that once supplied the epochs, and no longer do."""
        return self._replaced

    def info_of(self, protocol: WireProtocol) -> ReceiverInfo:
        """What this protocol alone has told."""
        return self._infos.get(protocol.name) or ReceiverInfo()

    def take_any_next(self) -> None:
        """The supplier may have gone, so a receiver's own protocol need not wait for its silence."""
        self._may_have_gone = True

    def select(self, protocol: WireProtocol, events: list[Event]) -> list[Event]:
        """Those of a protocol's events that are to go on."""
        selected: list[Event] = []
        if protocol.may_be_relayed:
            self._relayed.add(protocol.name)
        for event in events:
            if isinstance(event, Epoch):
                selected += self._epoch(protocol, event)
            elif isinstance(event, ReceiverInfo):
                self._infos[protocol.name] = event
                selected += self._new_info()
            elif not protocol.may_be_relayed or self._supplies(protocol):
                selected.append(event)
            elif isinstance(event, AntennaPosition):
                self._withheld = event
            elif not (isinstance(event, Notice) and self._protocol):
                selected.append(event)
        return selected

    def _supplies(self, protocol: WireProtocol) -> bool:
        return self._protocol is not None and self._protocol.name == protocol.name

    def _epoch(self, protocol: WireProtocol, epoch: Epoch) -> list[Event]:
        before, events = self._protocol, []
        apart_s = abs(epoch.time.since(self._time)) if self._time else math.inf
        if protocol is not before and not self._supplies(protocol):
            gives_way = self._may_have_gone or (before is not None and before.may_be_relayed)
            outranks = gives_way and not protocol.may_be_relayed
            self._unanswered += 1
            self._waiting.add(protocol.name)
            if not (outranks or self._is_silent(apart_s, protocol)):
                return []
            self._waiting, self._beside = set(), set()
            self._replaced = (self._replaced | {before.name} if before else set()) - {protocol.name}
            self._protocol, self._phases_restart = protocol, before is not None
            events = self._new_info()
            if protocol.may_be_relayed and self._withheld:
                events.append(self._withheld)
            # Two protocols may tag one instant differently: u-blox rounds it for RTCM only.
            if apart_s < TAG_LEAD_S:
                return events
        elif apart_s == 0:
            return []
        if self._phases_restart:  # each protocol counts whole cycles in its own way
            self._fill_epochs()
            epoch, self._phases_restart = replace(epoch, flags=epoch.flags | np.uint8(SLIP)), False
        self._time, self._unanswered, self._may_have_gone = epoch.time, 0, False
        if self._waiting:
            self._waiting, self._beside = set(), self._beside | self._waiting
        self._interval_s = apart_s if protocol is before else math.inf
        return [*events, epoch]

    def _is_silent(self, since_s: float, other: WireProtocol) -> bool:
        has_missed = self._unanswered >= _MISSED_EPOCHS and since_s > _MISSED_EPOCHS * self._interval_s
        return (has_missed and other.name not in self._beside) or since_s > _LONGEST_SILENCE_S

    def _new_info(self) -> list[Event]:
        """The supplier's account of the receiver, completed from the receiver's other protocols."""
        supplier = self._protocol.name if self._protocol else None
        of_others = (self._relayed | self._replaced) - {supplier} if supplier else set()
        names = [name for name in self._infos if name not in of_others]
        names.sort(key=lambda name: (name == supplier, name not in self._relayed))
        told = {
            key: value
            for name in names
            for key, value in asdict(self._infos[name]).items()
            if value is not None
        }
        info, self._info = self._info, ReceiverInfo(**told)
        return [] if info == self._info else [self._info]
