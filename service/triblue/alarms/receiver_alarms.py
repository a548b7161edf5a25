"""All alarms of one receiver: hands each detector's finding to the board, with its delays.

What is found in the measurements runs on the data's time, so a replay and a live run agree on it.
`no_data` and outside conditions run on the host's time.
"""

import math
from collections.abc import Collection, Mapping, Sequence

from msgspec import Struct, field

from triblue.alarms.board import AlarmBoard, BoardState, Finding
from triblue.alarms.clock_limit import ClockLimit
from triblue.alarms.rf_watch import RfWatch
from triblue.alarms.signal_loss import SignalLoss, SignalLossState
from triblue.alarms.signal_strength import Strength
from triblue.alarms.silence import Silence, SilenceState
from triblue.config.settings import ReceiverSettings
from triblue.payloads.events import AlarmCommand, check_acceptable
from triblue.payloads.measurements import Clock
from triblue.payloads.message import Delivery, Message
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import RfReport
from triblue_drivers.gnsstime import GpsTime, has_elapsed, iso_utc

_ALWAYS_JUDGED = ("multipath", "signal_loss", "clock_jump")
_JUDGED_WHERE_THEY_APPLY = ("position", "site_change", "system_time", "clock_limit")
# Their messages tell the receiver's own flags, and are brought up to date as soon as more is known.
_OF_INTERFERENCE = ("signal_loss", "system_time", "clock_limit")

_SIGNAL_PERIOD_S = 10.0
# A pause of more than this many intervals, and seconds, is a gap: it counts towards no delay.
_GAP_INTERVALS, _MIN_GAP_S = 3, 10.0
_ASSUMED_INTERVAL_S = 30.0
_FLOW_TO_CLEAR_S = 2.0  # one stray epoch does not clear `no_data`


class ReceiverChange(Struct, frozen=True):
    """Another receiver has taken over the delays that were configured for the last one."""

    change: str  # as "X, and is now Y"
    delays_id: str


class ReceiverAlarmsState(Struct):
    board: BoardState = field(default_factory=BoardState)
    silence: SilenceState = field(default_factory=SilenceState)
    signals: SignalLossState = field(default_factory=SignalLossState)
    receiver_change: ReceiverChange | None = None


class ReceiverAlarms:
    """The data of a watched `folder` is old, so only `delivered` and `tick` move its `no_data`."""

    def __init__(
        self, settings: ReceiverSettings, stored: ReceiverAlarmsState | None = None, *, folder: bool = False
    ) -> None:
        stored = stored or ReceiverAlarmsState()
        self._settings = limits = settings.alarms
        self._name, self._folder = settings.name, folder
        self._on_delays_s = {
            "multipath": limits.multipath_on_delay_s,
            "signal_loss": limits.signal_on_delay_s,
        }
        self._board = AlarmBoard(settings.name, stored.board)
        self._silence = Silence(limits.no_data_s, folder=folder, stored=stored.silence)
        self._signals = SignalLoss(limits.cn0_fall_db, stored.signals)
        self._rf = RfWatch()
        self._clock_limit = ClockLimit(
            limits.max_offset_ns,
            limits.max_frequency_offset,
            "the clock less {} time",
            raised=self._board.is_raised("clock_limit"),
        )
        # A system without a calibrated delay has an offset of its own, which is not the clock's.
        self._limited_systems: Collection[str] = settings.timing_systems or {
            name[0] for name in settings.delays.internal_ns
        }
        self._delays_id = settings.delays.fingerprint()
        change = stored.receiver_change
        self.receiver_change = change if change and change.delays_id == self._delays_id else None
        self._epoch_s = self._signals_judged_s = -math.inf
        self._flowing_since_s: float | None = None
        self._started = False

    def epoch(
        self,
        epoch: Epoch,
        interval_s: float | None,
        findings: Mapping[str, Finding],
        now_unix_s: float | None,
        clocks: Sequence[Clock] = (),
    ) -> list[Message]:
        """`findings` are by kind, from the detectors that the pipeline feeds."""
        time = epoch.time
        data_s, time_s = time.unix_s(), time.total_s()
        max_pause_s = max(_GAP_INTERVALS * (interval_s or _ASSUMED_INTERVAL_S), _MIN_GAP_S)
        if not 0 <= time_s - self._epoch_s <= max_pause_s:
            self._board.restart_delays()
            self._signals.restart()
            self._signals_judged_s, self._flowing_since_s = -math.inf, None
        self._epoch_s, self._started = time_s, True
        self._silence.heard(now_unix_s, interval_s)

        host_s = data_s if now_unix_s is None else now_unix_s
        messages = [] if self._folder else self._data_flows(time, host_s)
        for kind, finding in findings.items():
            if kind in _ALWAYS_JUDGED or finding.present is not None or self._board.has(kind):
                messages += self._observe(kind, finding, time, data_s)
        if has_elapsed(time_s - self._signals_judged_s, _SIGNAL_PERIOD_S):
            messages += self._observe("signal_loss", self._judge_signals(epoch, time_s), time, data_s)
            messages += self._rf_messages(self._signals.strengths, data_s)
        return messages + self._judge_clock_limit(clocks, time, data_s)

    def add_rf(self, report: RfReport) -> None:
        self._rf.add(report)

    def doubt(self, kind: str, message: str, time: GpsTime) -> list[Message]:
        """Journals why a condition cannot be judged, also if its alarm was unknown already."""
        return self._board.explain(kind, message, time.unix_s(), time)

    def delivered(self, now_unix_s: float) -> list[Message]:
        """An upload arrived in the watched folder."""
        self._silence.heard(now_unix_s, None)
        return self._board.observe("no_data", False, "", now_unix_s)

    def tick(self, now_unix_s: float) -> list[Message]:
        silence, messages = self._silence.tick(now_unix_s), []
        if silence.present or not self._started:
            self._started, self._flowing_since_s = True, None
            if silence.present or self._board.state("no_data") != "normal":
                cause = self._rf.antenna_fault if silence.present else None
                message = ". ".join(filter(None, (silence.message, cause)))
                messages += self._board.observe(
                    "no_data", silence.present, message, now_unix_s, tells_news=True
                )
            if silence.present and not self._folder:
                messages += self._rf_messages([], now_unix_s)
            for kind in *_ALWAYS_JUDGED, *filter(self._board.has, _JUDGED_WHERE_THEY_APPLY):
                messages += self._board.observe(kind, None, "no data to judge by", now_unix_s)
        if self.receiver_change:
            message = (
                f"the receiver was {self.receiver_change.change}: enter its delays, "
                "or confirm the present ones with `triblue alarms accept receiver_change`"
            )
            messages += self._board.observe("receiver_change", True, message, now_unix_s)
        elif self._board.has("receiver_change"):
            messages += self._board.observe("receiver_change", False, "", now_unix_s)
        return messages + self._board.tick(now_unix_s)

    def command(self, command: AlarmCommand, now_unix_s: float) -> list[Message]:
        """Raises InputError for a command that does not apply."""
        if command.action != "accept":
            return self._board.command(command, now_unix_s)
        check_acceptable(command.kind)
        messages = self._board.accept(command, now_unix_s)
        if command.kind == "signal_loss":
            self._signals = SignalLoss(self._settings.cn0_fall_db)
        elif command.kind == "receiver_change":
            self.receiver_change = None
        return messages

    def report(self, kind: str, active: bool, message: str, now_unix_s: float) -> list[Message]:
        """An outside condition, such as `disk`. The caller has applied any delay."""
        return self._board.observe(kind, active, message, now_unix_s)

    def snapshot(self) -> ReceiverAlarmsState:
        return ReceiverAlarmsState(
            self._board.snapshot(),
            self._silence.snapshot(),
            self._signals.snapshot(),
            self.receiver_change,
        )

    def snapshot_for_another_receiver(self, change: str) -> ReceiverAlarmsState:
        """Operators keep their alarms and shelves. What was learned of the last receiver would mislead."""
        return ReceiverAlarmsState(
            self._board.snapshot(), receiver_change=ReceiverChange(change, self._delays_id)
        )

    def _observe(self, kind: str, finding: Finding, time: GpsTime, data_s: float) -> list[Message]:
        present, message, spike = finding
        if present and kind in _OF_INTERFERENCE and self._rf.flags:
            message = f"{message}. {self._rf.flags}"
        return self._board.observe(
            kind,
            present,
            message,
            data_s,
            on_delay_s=self._on_delays_s.get(kind, 0.0),
            off_delay_s=self._settings.off_delay_s,
            holds_if_returning=True,
            tells_news=kind in _OF_INTERFERENCE,
            epoch=time,
            spike=spike,
        )

    def _data_flows(self, time: GpsTime, now_s: float) -> list[Message]:
        if self._flowing_since_s is None:
            self._flowing_since_s = self._epoch_s
        flows = has_elapsed(self._epoch_s - self._flowing_since_s, _FLOW_TO_CLEAR_S)
        if not flows and self._board.is_raised("no_data"):
            return self._board.observe("no_data", None, "", now_s)
        return self._board.observe("no_data", False, "", now_s, epoch=time)

    def _judge_signals(self, epoch: Epoch, time_s: float) -> Finding:
        step_s = time_s - self._signals_judged_s if math.isfinite(self._signals_judged_s) else 0.0
        self._signals_judged_s = time_s
        finding = self._signals.judge(epoch, step_s, self._rf.antenna_fault)
        self._rf.advance(step_s, signals_good=finding.present is False)
        return finding

    def _rf_messages(self, strengths: Sequence[Strength], unix_s: float) -> list[Message]:
        if not self._rf.is_due(strengths):
            return []
        return [Message(f"{self._name}/rf", self._rf.publish(iso_utc(unix_s), strengths), Delivery.STATE)]

    def _judge_clock_limit(self, clocks: Sequence[Clock], time: GpsTime, data_s: float) -> list[Message]:
        limit, time_s = self._clock_limit, time.total_s()
        if not limit.is_set:
            # It may have been taken out of the config.
            known = self._board.has("clock_limit")
            return self._board.observe("clock_limit", False, "", data_s, epoch=time) if known else []
        for clock in clocks:
            if not self._limited_systems or clock.system in self._limited_systems:
                limit.add_offset(time_s, clock.system, clock.time_ns)
                limit.add_frequency(
                    time_s,
                    clock.system,
                    clock.frequency_offset,
                    clock.frequency_window_s,
                    clock.frequency_sigma,
                )
        return self._observe("clock_limit", limit.finding(time_s), time, data_s)
