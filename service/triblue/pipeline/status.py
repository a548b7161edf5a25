"""What is known about a receiver, as its status, and whether its times are about the lab's clock."""

from collections.abc import Mapping

from triblue.estimators.blue.reference_pairs import Pair
from triblue.geometry.position.locator import StationLocator
from triblue.payloads.measurements import Clock
from triblue.payloads.status import STATE_CODES, LinkState, Status
from triblue.settings import ReceiverSettings
from triblue.timing.caveats import caveats
from triblue_drivers.events import ReceiverInfo

_CLOCK_CODES = {"unknown": 0, "external": 1, "steered": 2, "free": 3}
_POSITION_CODES = {None: 0, "config": 1, "receiver": 2, "code_solution": 3}
_COUNTERS = (
    "simulated",
    "bytes",
    "frames",
    "bad_frames",
    "junk_bytes",
    "unknown_signals",
    "reconnects",
    "dropped_messages",
)


class StatusBoard:
    """The pipeline writes its public fields."""

    def __init__(self, settings: ReceiverSettings, station: StationLocator, pairs: dict[str, Pair]) -> None:
        self._settings, self._station, self._pairs = settings, station, pairs
        self.info = ReceiverInfo()
        self.notice: str | None = None
        self.last_epoch: str | None = None
        self.interval_s: float | None = None
        self.clocks: list[Clock] = []
        self.epochs = self.satellites = self.signals = 0

    @property
    def _clock(self) -> str:
        return self._settings.clock or self.info.clock or "unknown"

    def caveats(self, system: str | None, pair: Pair | None) -> str | None:
        return caveats(self._settings, self.info, self._station, system, pair)

    def status(self, time: str, state: LinkState, reason: str | None, counters: Mapping[str, int]) -> Status:
        system = next((clock.system for clock in self.clocks if clock.reason is None), None)
        info, caveats = self.info, self.caveats(system, self._pairs.get(system or ""))
        position_m = self._station.position_m
        x_m, y_m, z_m = (round(each, 4) for each in position_m) if position_m else (None, None, None)
        status = Status(
            time=time,
            state=state,
            state_code=STATE_CODES[state],
            reason=reason or (self._why_no_time() if state == "streaming" else None),
            protocol=info.protocol,
            model=info.model,
            firmware=info.firmware,
            clock=self._clock,
            clock_code=_CLOCK_CODES[self._clock],
            code_smoothing=None if info.code_smoothing is None else int(info.code_smoothing),
            position_source=self._station.source,
            position_source_code=_POSITION_CODES[self._station.source],
            x_m=x_m,
            y_m=y_m,
            z_m=z_m,
            lab_clock=int(caveats is None),
            caveats=caveats,
            notice=self.notice,
            last_epoch=self.last_epoch,
            interval_s=self.interval_s,
            satellites=self.satellites,
            signals=self.signals,
            epochs=self.epochs,
        )
        for name in _COUNTERS:
            setattr(status, name, counters.get(name, 0))
        return status

    def _why_no_time(self) -> str | None:
        if not self.epochs or any(clock.reason is None for clock in self.clocks):
            return None
        why = self.clocks[0].reason if self.clocks else "no GPS, Galileo, BeiDou or QZSS satellite"
        return f"no time: {why}"
