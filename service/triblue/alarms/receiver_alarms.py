"""All alarms of one receiver: feeds each detector, and hands its finding to the board.

`multipath`, `signal_loss` and `clock_jump` run on the data's time, so a replay and a live run agree on them.
`no_data` and outside conditions run on the host's time.
"""

import math
from pathlib import Path

from msgspec import Struct, field

from triblue.alarms.board import AlarmBoard, BoardState, Finding
from triblue.alarms.clock_jump import ClockJump
from triblue.alarms.signal_loss import SignalLoss, SignalLossState
from triblue.alarms.silence import Silence, SilenceState
from triblue.payloads.events import AlarmCommand
from triblue.payloads.message import Message
from triblue.settings import ReceiverSettings
from triblue_drivers.epoch import Epoch
from triblue_drivers.gnsstime import GpsTime

_DATA_KINDS = ("multipath", "signal_loss", "clock_jump")
_SIGNAL_PERIOD_S = 9.99  # a little under 10 s, since time tags drift
_SHORTEST_GAP_S = 10.0
_FLOW_TO_CLEAR_S = 1.99
_CLOCK_HOLD_S = 120.0
_NEW_USUAL_AFTER_S = 86_400.0


class ReceiverAlarmsState(Struct):
    board: BoardState = field(default_factory=BoardState)
    silence: SilenceState = field(default_factory=SilenceState)
    signals: SignalLossState = field(default_factory=SignalLossState)
    loss_acknowledged_s: float = 0.0


class ReceiverAlarms:
    def __init__(self, settings: ReceiverSettings, stored: ReceiverAlarmsState | None = None) -> None:
        stored = stored or ReceiverAlarmsState()
        self._settings = limits = settings.alarms
        folder = bool(settings.source) and Path(settings.source).expanduser().is_dir()
        self._board = AlarmBoard(settings.name, stored.board)
        self._silence = Silence(limits.no_data_s, folder=folder, stored=stored.silence)
        self._signals = SignalLoss(limits.cn0_fall_db, stored.signals)
        self._clock = ClockJump(limits.clock_jump_ns, limits.off_delay_s + _CLOCK_HOLD_S)
        self._loss_acknowledged_s = stored.loss_acknowledged_s
        self._epoch_s = self._signals_judged_s = -math.inf
        self._flowing_since_s: float | None = None
        self._started = False

    def epoch(
        self,
        epoch: Epoch,
        interval_s: float | None,
        multipath: Finding,
        clock_ns: float | None,
        clock_basis: str,
        clock_step_s: float,
        now_unix_s: float | None,
    ) -> list[Message]:
        time, limits = epoch.time, self._settings
        data_s, time_s = time.unix_s(), time.total_s()
        if not 0 <= time_s - self._epoch_s <= max(3 * (interval_s or 30.0), _SHORTEST_GAP_S):
            self._board.restart_delays()
            self._signals.restart()
            self._signals_judged_s, self._flowing_since_s = -math.inf, None
        self._epoch_s, self._started = time_s, True
        self._silence.heard(now_unix_s, interval_s)

        messages = self._data_flows(time, data_s if now_unix_s is None else now_unix_s)
        messages += self._observe("multipath", multipath, limits.multipath_on_delay_s, time, data_s)
        jump = self._clock.update(time_s, clock_ns, clock_basis, clock_step_s)
        messages += self._observe("clock_jump", jump, 0.0, time, data_s)
        if time_s - self._signals_judged_s >= _SIGNAL_PERIOD_S:
            loss = self._judge_signals(epoch, time_s)
            messages += self._observe("signal_loss", loss, limits.signal_on_delay_s, time, data_s)
        return messages

    def delivered(self, now_unix_s: float) -> list[Message]:
        """Data other than an epoch arrived, such as a CGGTTS track in a watched folder."""
        self._silence.heard(now_unix_s, None)
        return self._board.observe("no_data", False, "", now_unix_s)

    def tick(self, now_unix_s: float) -> list[Message]:
        silence, messages = self._silence.tick(now_unix_s), []
        if silence.present or not self._started:
            self._started, self._flowing_since_s = True, None
            if silence.present or self._board.state("no_data") != "normal":
                messages += self._board.observe("no_data", *silence, now_unix_s)
            for kind in _DATA_KINDS:
                messages += self._board.observe(kind, None, "no data to judge by", now_unix_s)
        return messages + self._board.tick(now_unix_s)

    def command(self, command: AlarmCommand, now_unix_s: float) -> list[Message]:
        return self._board.command(command, now_unix_s)

    def report(self, kind: str, active: bool, message: str, now_unix_s: float) -> list[Message]:
        """An outside condition, such as `disk`. The caller has applied any delay."""
        return self._board.observe(kind, active, message, now_unix_s)

    def snapshot(self) -> ReceiverAlarmsState:
        return ReceiverAlarmsState(
            self._board.snapshot(),
            self._silence.snapshot(),
            self._signals.snapshot(),
            self._loss_acknowledged_s,
        )

    def _observe(
        self, kind: str, finding: Finding, on_delay_s: float, time: GpsTime, data_s: float
    ) -> list[Message]:
        off_delay_s = self._settings.off_delay_s
        return self._board.observe(
            kind, *finding, data_s, on_delay_s=on_delay_s, off_delay_s=off_delay_s, epoch=time
        )

    def _data_flows(self, time: GpsTime, now_s: float) -> list[Message]:
        """One stray epoch does not clear `no_data`."""
        if self._flowing_since_s is None:
            self._flowing_since_s = self._epoch_s
        if self._epoch_s - self._flowing_since_s < _FLOW_TO_CLEAR_S and self._board.is_raised("no_data"):
            return self._board.observe("no_data", None, "", now_s)
        return self._board.observe("no_data", False, "", now_s, epoch=time)

    def _judge_signals(self, epoch: Epoch, time_s: float) -> Finding:
        step_s = time_s - self._signals_judged_s if math.isfinite(self._signals_judged_s) else 0.0
        self._signals_judged_s = time_s
        acknowledged = self._board.state("signal_loss") == "acknowledged"
        self._loss_acknowledged_s = self._loss_acknowledged_s + step_s if acknowledged else 0.0
        # A new antenna or a band switched off must not alarm for ever.
        if self._loss_acknowledged_s > _NEW_USUAL_AFTER_S:
            self._signals, self._loss_acknowledged_s = SignalLoss(self._settings.cn0_fall_db), 0.0
        return self._signals.judge(epoch, step_s)
