"""One link: takes the two receivers' payloads, and returns its own messages. No I/O."""

import math

from msgspec import Struct, field

from triblue.alarms.board import AlarmBoard, BoardState, Finding
from triblue.common_view.epochs import EpochJoiner, EpochPairing, ReceiverEpoch
from triblue.common_view.live.series import Series, StoredSeries
from triblue.common_view.live.track_pairs import StoredTracks, TrackPairs, track_name, track_start
from triblue.common_view.table import Table, difference, under_one_ephemeris, with_iono_free_line
from triblue.mqtt.topics import LINK
from triblue.payloads.events import AlarmCommand
from triblue.payloads.links import LinkStatus
from triblue.payloads.measurements import Satellites, Signals
from triblue.payloads.message import Delivery, Message
from triblue.payloads.status import STATE_CODES, SourceState, Status
from triblue.payloads.tracks import Track
from triblue.settings import LinkSettings
from triblue_drivers.gnsstime import GpsTime, iso_utc

_STEP = "step"
_STEP_OFF_DELAY_S = 60.0
# A link waits for three epochs or about three tracks before it says that none come.
_PATIENCE_EPOCHS, _MIN_PATIENCE_S, _TRACK_PATIENCE_S = 3, 10.0, 2700.0
_STATUS_S = 10
_MAX_QUOTE = 300  # characters of another station's text in our status


class StoredLink(Struct):
    sources: tuple[str, str]
    board: BoardState = field(default_factory=BoardState)
    tracks: StoredTracks = field(default_factory=StoredTracks)
    series: dict[str, StoredSeries] = field(default_factory=dict)  # by topic, such as `epoch/G`


class End:
    """What has been heard of one receiver, and what that means for the link."""

    def __init__(self, source: str, mask_deg: float) -> None:
        self.source = source  # station/receiver
        self.status: Status | None = None
        self.offline = False
        self.latest: GpsTime | None = None
        self._silent_s = 0
        self._joiner = EpochJoiner(mask_deg)
        self._has_times = True

    def add(self, half: Signals | Satellites) -> ReceiverEpoch | None:
        if epoch := self._joiner.add(half):
            self.heard(epoch.time, has_times=bool(epoch.tables))
        return epoch

    def tick(self) -> None:
        self._silent_s += 1

    def set_offline(self, offline: bool) -> None:
        self.offline = offline

    def set_status(self, status: Status) -> None:
        self.status = status

    def heard(self, time: GpsTime, *, has_times: bool) -> None:
        self.latest, self._has_times, self._silent_s = time, has_times, 0

    def fault(self, allowed_s: float) -> str | None:
        """Why this end gives nothing to compare."""
        status = self.status
        said = f" ({status.reason[:_MAX_QUOTE]})" if status and status.reason else ""
        if self.offline:
            return f"the station of {self.source} is offline"
        if self.latest and self._silent_s <= allowed_s:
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
        return f"{self.source}: {(self.status.caveats or 'not tied to a lab clock')[:_MAX_QUOTE]}"


class Link:
    """Side 0 is A and side 1 is B. Raises ValueError if `stored` is damaged."""

    def __init__(self, settings: LinkSettings, station: str, stored: StoredLink | None = None) -> None:
        a, b = (name if "/" in name else f"{station}/{name}" for name in (settings.a, settings.b))
        if stored is None or stored.sources != (a, b):
            stored = StoredLink((a, b))
        self.owner = f"{LINK}/{settings.name}"
        self.ends = End(a, settings.mask_deg), End(b, settings.mask_deg)
        self._step_limit_ns = settings.step_alarm_ns
        self._board = AlarmBoard(self.owner, stored.board)
        self._epochs = EpochPairing()
        self._tracks = TrackPairs(settings.mask_deg, stored.tracks)
        self._series = {topic: self._new_series(topic, each) for topic, each in stored.series.items()}
        self._judging: set[str] = set()  # series that have learned their noise
        self._epoch_count = self._track_count = 0
        # Ticks, not the host's clock, which may step.
        self._ticks = 0
        self._epoch_tick = self._streams_until = self._paired_tick = -math.inf
        self._published_state: SourceState | None = None

    def handle(self, side: int, payload: Signals | Satellites | Track | Status) -> list[Message]:
        if isinstance(payload, Status):
            self.ends[side].set_status(payload)
            return []
        if isinstance(payload, Track):
            return self._track(side, payload)
        epoch = self.ends[side].add(payload)
        pair = self._epochs.add(side, epoch) if epoch else None
        return self._epoch(pair[0].tables, pair[1].tables) if pair else []

    def command(self, command: AlarmCommand, now_unix_s: float) -> list[Message]:
        return self._board.command(command, now_unix_s)

    def tick(self, now_unix_s: float) -> list[Message]:
        """Call once a second."""
        self._ticks += 1
        for end in self.ends:
            end.tick()
        streaming = self._ticks <= self._streams_until and not any(end.offline for end in self.ends)
        messages = []
        if self._step_limit_ns is None:
            if self._board.is_raised(_STEP):  # it has been taken out of the config
                messages += self._board.observe(_STEP, False, "", now_unix_s)
        elif not streaming:
            messages += self._board.observe(_STEP, None, "no common view to judge by", now_unix_s)
        state: SourceState = "streaming" if streaming else "waiting"
        if self._ticks % _STATUS_S == 0 or state != self._published_state:
            self._published_state = state
            messages.append(self.status(state, None if streaming else self._reason(), now_unix_s))
        return messages + self._board.tick(now_unix_s)

    def status(self, state: SourceState, reason: str | None, now_unix_s: float) -> Message:
        caveats = [caveat for end in self.ends if (caveat := end.caveat())]
        status = LinkStatus(
            time=iso_utc(now_unix_s),
            a=self.ends[0].source,
            b=self.ends[1].source,
            state=state,
            state_code=STATE_CODES[state],
            reason=reason,
            simulated=int(any(end.status and end.status.simulated for end in self.ends)),
            lab_clock=int(not caveats),
            caveats=f"this is not the difference of two lab clocks. {'. '.join(caveats)}"
            if caveats
            else None,
            epochs=self._epoch_count,
            tracks=self._track_count,
            unmatched=self._epochs.unmatched + self._tracks.unmatched,
        )
        return Message(f"{self.owner}/status", status, Delivery.STATE)

    def snapshot(self) -> StoredLink:
        return StoredLink(
            (self.ends[0].source, self.ends[1].source),
            self._board.snapshot(),
            self._tracks.snapshot(),
            {topic: series.snapshot() for topic, series in self._series.items()},
        )

    def _epoch(self, a: dict[str, Table], b: dict[str, Table]) -> list[Message]:
        self._paired_tick, messages = self._ticks, []
        for system in (system for system in a if system in b):
            if table := difference(with_iono_free_line(a[system]), with_iono_free_line(b[system])):
                table = under_one_ephemeris(table) or table
                topic = f"epoch/{system}"
                messages.append(Message(f"{self.owner}/{topic}", self._series_of(topic).payload(table)))
                messages += self._judge(topic, table)
        if messages:
            self._epoch_count += 1
            self._epoch_tick, self._streams_until = self._ticks, self._ticks + self._patience_s()
        return messages

    def _track(self, side: int, track: Track) -> list[Message]:
        self.ends[side].heard(track_start(track), has_times=True)
        pair = self._tracks.add(side, track)
        if pair is None:
            return []
        self._paired_tick = self._ticks
        table = difference(with_iono_free_line(pair[0]), with_iono_free_line(pair[1]))
        if table is None:
            return []
        self._track_count += 1
        topic = f"track/{track.system}"
        payload = self._series_of(topic).payload(table, f"{self.owner}-track-{track_name(track)}")
        messages = [Message(f"{self.owner}/{topic}", payload, Delivery.RECORD)]
        if self._by_tracks():
            self._streams_until = self._ticks + _TRACK_PATIENCE_S
            messages += self._judge(topic, table)
        return messages

    def _judge(self, topic: str, table: Table) -> list[Message]:
        finding = self._series[topic].step(table)
        if finding is None:
            return []
        if finding.present is not None:
            self._judging.add(topic)
        elif self._judging:
            finding = Finding(False, "")
        time = table.time
        return self._board.observe(_STEP, *finding, time.unix_s(), off_delay_s=_STEP_OFF_DELAY_S, epoch=time)

    def _by_tracks(self) -> bool:
        return self._ticks - self._epoch_tick > _TRACK_PATIENCE_S

    def _patience_s(self) -> float:
        return max(_PATIENCE_EPOCHS * self._epochs.interval_s, _MIN_PATIENCE_S)

    def _reason(self) -> str:
        patience_s = _TRACK_PATIENCE_S if self._by_tracks() else self._patience_s()
        if faults := [fault for end in self.ends if (fault := end.fault(patience_s))]:
            return "; ".join(faults)
        if self._ticks - self._paired_tick <= patience_s:
            return "the receivers have no satellite and signal in common above the mask"
        latest = " and ".join(end.latest.iso_utc() for end in self.ends if end.latest)
        return f"the receivers' data is not of the same time: the latest is of {latest}"

    def _series_of(self, topic: str) -> Series:
        if topic not in self._series:
            self._series[topic] = self._new_series(topic, None)
        return self._series[topic]

    def _new_series(self, topic: str, stored: StoredSeries | None) -> Series:
        kind, _, system = topic.partition("/")
        return Series(system, self._step_limit_ns, of_tracks=kind == "track", stored=stored)
