"""One end of a link: what has been heard of that receiver, and what that means for the link."""

from triblue.common_view.epochs import EpochJoiner
from triblue.common_view.table import Table
from triblue.payloads.measurements import Satellites, Signals
from triblue.payloads.status import Status
from triblue_drivers.gnsstime import GpsTime

_LONGEST_QUOTE = 300


class End:
    def __init__(self, source: str, mask_deg: float) -> None:
        self.source = source  # station/receiver
        self.status: Status | None = None
        self.offline = False
        self.latest: GpsTime | None = None
        self.silent_s = 0
        self._joiner = EpochJoiner(mask_deg)
        self._has_times = True

    def add(self, half: Signals | Satellites) -> dict[str, Table]:
        tables = self._joiner.add(half)
        if tables is not None:
            self.heard(GpsTime(half.gps_week, half.gps_tow_s), has_times=bool(tables))
        return tables or {}

    def heard(self, time: GpsTime, *, has_times: bool) -> None:
        self.latest, self._has_times, self.silent_s = time, has_times, 0

    def fault(self, allowed_s: float) -> str | None:
        """Why this end gives nothing to compare."""
        status = self.status
        said = f" ({status.reason[:_LONGEST_QUOTE]})" if status and status.reason else ""
        if self.offline:
            return f"the station of {self.source} is offline"
        if self.latest and self.silent_s <= allowed_s:
            return None if self._has_times else f"{self.source} has no time above the mask{said}"
        if status is None:
            return f"nothing comes from {self.source} on this broker"
        if status.state != "streaming":
            return f"{self.source} is {status.state}{said}"
        return f"no epoch comes from {self.source}: a link needs its topics signals and satellites, or tracks"

    def caveat(self) -> str | None:
        if self.status is None:
            return f"{self.source}: its status is not known"
        if self.status.lab_clock:
            return None
        return f"{self.source}: {(self.status.caveats or 'not tied to a lab clock')[:_LONGEST_QUOTE]}"
