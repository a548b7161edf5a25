"""What is on a port, and whether it can be monitored. Only read-only queries are sent."""

import asyncio
import time
from collections import Counter
from contextlib import suppress

from msgspec import Struct
from msgspec.structs import asdict, replace

from triblue_drivers.control.dialogue import Dialogue, Refused, Unanswered, Vendor
from triblue_drivers.control.identify import VENDORS, identify, no_answer
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import ClockDrive, Event, Notice, ReceiverInfo
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.receiver import Connection
from triblue_drivers.signals import SYSTEMS
from triblue_drivers.stream.decoder import StreamDecoder
from triblue_drivers.transports.baud import BaudSearch

_ENOUGH_EPOCHS = 3
_POLL_S = 0.1


class Findings(Struct, kw_only=True):
    """None is "not told"."""

    baud: int | None  # also None on a network, and where the port takes any rate
    protocol: str | None
    model: str | None
    firmware: str | None
    serial_number: str | None
    clock: ClockDrive | None
    code_smoothing: bool | None
    interval_s: float | None
    signals: dict[str, int]  # satellites, by system and signal
    missing: str | None  # why there are no measurements
    notes: list[str]
    gps_l5_missing: str | None = None  # what to do about it, if GPS is tracked without L5


async def probe(source: str, *, baud: int | None, wait_s: float, ask: bool) -> Findings:
    """After the queries, listens for up to `wait_s` for measurements."""
    seen = _Seen()
    async with Connection(source, baud=baud) as connection:
        asking = connection.talk(seen.ask) if ask and connection.takes_commands else None
        deadline_s = time.monotonic() + wait_s
        with suppress(StopAsyncIteration):
            while True:
                if asking and not asking.done():
                    deadline_s = time.monotonic() + wait_s
                elif len(seen.times) >= _ENOUGH_EPOCHS or time.monotonic() >= deadline_s:
                    break
                with suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_S):
                        data = await anext(connection)
                    seen.take(seen.decoder.feed(data))
        # What a flush would add is an epoch that we cut short, so it counts only if there is no other.
        if not seen.times:
            seen.take(seen.decoder.flush())
        return seen.findings(connection)


class _Seen:
    def __init__(self) -> None:
        self.decoder = StreamDecoder(clock=time.time, explain=False)
        self.times: list[GpsTime] = []
        self._signals: Counter[str] = Counter()
        self._streamed = self._asked = ReceiverInfo()
        self._vendor: Vendor | None = None
        self._notices: list[str] = []

    async def ask(self, dialogue: Dialogue, search: BaudSearch | None) -> None:
        self._vendor = await identify(dialogue, search)
        if self._vendor is None:
            dialogue.notes.append(no_answer(dialogue))
            return
        self._asked = ReceiverInfo(protocol=self._vendor.protocol)
        try:
            self._asked = replace(await self._vendor.describe(dialogue), protocol=self._vendor.protocol)
        except (Refused, Unanswered) as failure:
            dialogue.notes.append(f"the {self._vendor.name} receiver did not tell all: {failure}")

    def take(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Epoch):
                self.times = [*self.times[-_ENOUGH_EPOCHS:], event.time]
                self._signals |= Counter(
                    sat[0] + name for sat, name in zip(event.sat, event.signal, strict=True)
                )
            elif isinstance(event, ReceiverInfo):
                self._streamed = event
            elif isinstance(event, Notice):
                self._notices.append(event.message)

    def findings(self, connection: Connection) -> Findings:
        streamed = asdict(self._streamed)
        asked = asdict(self._asked)
        shown = streamed.keys() & set(Findings.__struct_fields__)
        told = {name: asked[name] if streamed[name] is None else streamed[name] for name in shown}
        steps_s = [later.since(earlier) for earlier, later in zip(self.times, self.times[1:], strict=False)]
        names = sorted(self._signals, key=lambda name: (SYSTEMS.index(name[0]), name))
        return Findings(
            baud=None if connection.transport.is_usb_modem else connection.baud,
            **told,
            interval_s=round(min(steps_s), 2) if steps_s else None,
            signals={str(name): self._signals[name] for name in names},
            missing=None if self.times else self._missing(connection),
            notes=connection.warnings + self._notices,
            gps_l5_missing=self._l5_advice(told["protocol"], connection),
        )

    def _l5_advice(self, protocol: str | None, connection: Connection) -> str | None:
        gps_bands = {name[1] for name in self._signals if name[0] == "G"}
        if not gps_bands or "5" in gps_bands:
            return None
        cause = "GPS L5 is missing: receivers leave it out until told, as it is still flagged unhealthy"
        vendor = self._vendor or next((vendor for vendor in VENDORS if vendor.protocol == protocol), None)
        if vendor is None:
            return f"{cause}. Switch it on in the receiver, and in its output"
        automatic = vendor.enable_l5 and connection.takes_commands
        either = "Use `triblue run --configure --enable-l5`, or send" if automatic else "Send the receiver"
        return f"{cause}. {either} {vendor.l5_commands}"

    def _missing(self, connection: Connection) -> str:
        why = connection.why_no_epochs(self.decoder)
        if self._vendor is None:
            return why
        if not self.decoder.counters["frames"]:
            why = (
                f"the {self._vendor.name} receiver answers, but sends no {self._vendor.measurement_messages}"
            )
        return f"{why}; `triblue run --configure` switches missing messages on"
