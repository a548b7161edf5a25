"""One end of a link."""

from triblue.geometry.site import Position
from triblue.payloads.measurements import Satellites, Signals
from triblue.payloads.status import Status
from triblue.pipeline.links.epochs import EpochJoiner, ReceiverEpoch
from triblue.timing.difference.verdict import MAX_QUOTE, SideEvidence
from triblue_drivers.earth import on_earth
from triblue_drivers.gnsstime import GpsTime


class End:
    """What has been heard of one receiver, and what that means for the link."""

    def __init__(self, source: str, mask_deg: float) -> None:
        self.source = source  # station/receiver
        self.status: Status | None = None
        self.offline = False
        self.latest: GpsTime | None = None
        self._silent_s = 0
        self.joiner = EpochJoiner(mask_deg)
        self._has_times = True
        self._disconnected = False  # by its status, with no data since

    @property
    def position_m(self) -> Position | None:
        """As its status tells it."""
        status = self.status
        if status is None or status.x_m is None or status.y_m is None or status.z_m is None:
            return None
        position_m = status.x_m, status.y_m, status.z_m
        return position_m if on_earth(position_m) else None

    @property
    def position_given(self) -> bool | None:
        """None until its status tells, as just after a start."""
        source = self.status and self.status.position_source
        return source == "config" if source else None

    @property
    def is_gone(self) -> bool:
        """By its own word, so there is no need to wait for its epochs."""
        return self.offline or self._disconnected

    def add(self, half: Signals | Satellites) -> ReceiverEpoch | None:
        if epoch := self.joiner.add(half):
            self.heard(epoch.time, has_times=len(epoch.reduced.key) > 0)
        return epoch

    def tick(self) -> None:
        self._silent_s += 1

    def set_offline(self, offline: bool) -> None:
        self.offline = offline

    def set_status(self, status: Status) -> None:
        self.status, self._disconnected = status, status.state == "disconnected"

    def heard(self, time: GpsTime, *, has_times: bool) -> None:
        self.latest, self._has_times, self._silent_s = time, has_times, 0
        self._disconnected = False

    def fault(self, allowed_s: float) -> str | None:
        """Why this end gives nothing to compare."""
        status = self.status
        said = f" ({status.reason[:MAX_QUOTE]})" if status and status.reason else ""
        if self.offline:
            return f"the station of {self.source} is offline"
        if self.latest and self._silent_s <= allowed_s and not self.is_gone:
            return None if self._has_times else f"{self.source} has no time above the mask{said}"
        if status is None:
            return f"nothing comes from {self.source} on this broker"
        if status.state != "streaming":
            return f"{self.source} is {status.state}{said}"
        return f"no epoch comes from {self.source}: a link needs its topics signals and satellites, or tracks"

    def leaves_out(self, system: str, side: SideEvidence) -> bool:
        """Whether its lab does not time by this system: it has no delay of it, and its status misses none."""
        if self.status is None or self.status.caveat_delays or side.evidence is None:
            return False
        return not any(signal.startswith(system) for signal in side.evidence.calibrated)

    def caveat(self) -> str | None:
        if self.status is None:
            return f"{self.source}: its status is not known"
        if self.status.lab_clock:
            return None
        return f"{self.source}: {(self.status.caveats or 'not tied to a lab clock')[:MAX_QUOTE]}"
