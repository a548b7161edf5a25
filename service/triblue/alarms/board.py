"""The life cycle of one owner's alarms, and the messages that tell of it.

An alarm is always at one of four stages, and `_NEXT_STAGE` holds every way from one to another. A detector
says at each instant whether its condition is present, absent or cannot be judged. Present and absent reach
the table only once they have lasted their delay, on the time given to `observe`.

An alarm that keeps returning would wake an operator each time. From its third rise within an hour it stays
raised until its condition has been absent for half an hour, and counts the returns.

A raised alarm names its spike. When another satellite has the largest, that is shown and journalled at once.
It is no transition, so an acknowledgement stands and nobody is notified again.

A shelve is no stage. It hides the stage from operators for a time, while the table goes on underneath.
Shelves run on the host's time, given to `tick`.
"""

import math
import re
from typing import Any, Literal, NamedTuple

from msgspec import Struct, field
from msgspec.structs import asdict, replace

from triblue.estimators.windows import TAG_SLACK_S
from triblue.payloads.events import ALARM_STATE_CODES, Alarm, AlarmCommand, AlarmState, EventRecord
from triblue.payloads.message import Delivery, Message
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import GpsTime, iso_utc

DEFAULT_SHELVE_S = 3600.0
MAX_SHELVE_S = 36_525 * 86_400.0  # a century: as good as for ever, and its end is still a date
_HOST_STEP_S = 30.0  # ticks further apart than this mean that the host's clock was set
_HOST_JITTER_S = 1.0  # and so does a tick that goes back by more than this
_RETURNING_RISES, _RETURNING_WITHIN_S = 3, 3600.0  # twice may be chance
_RETURNING_OFF_DELAY_S = 1800.0
_RETELL_S = 3600.0  # an alarm that stands takes its condition's present message this often, with no event
_RETELL_NEWS_S = 30.0  # and this soon, where the caller asks for it, if more than its figures has changed
# Under trees the direction changes every few seconds. One with a smaller error is journalled only this often.
_SMALLER_SPIKE_S = 600.0
_FIGURES = re.compile(r"[-+.0-9]")
_MAX_NAME_LENGTH = 80  # of what a command may have repeated in a message

Stage = Literal["unknown", "normal", "active", "acknowledged"]
Cause = Literal["present", "absent", "unjudged", "acknowledge", "accept", "restart"]

# A cause that is not listed leaves the stage as it is. So missing data and restarts clear no alarm.
_NEXT_STAGE: dict[Stage, dict[Cause, Stage]] = {
    "unknown": {"present": "active", "absent": "normal"},
    "normal": {"present": "active", "unjudged": "unknown", "restart": "unknown"},
    "active": {"absent": "normal", "acknowledge": "acknowledged", "accept": "normal"},
    "acknowledged": {"absent": "normal", "accept": "normal"},
}


class NamedSpike(Struct, frozen=True):
    """What an alarm points to. The fields are those of the payloads."""

    sat: str
    signal: str
    size_ns: float
    azimuth_deg: float | None
    elevation_deg: float | None
    spike_time: str


class Finding(NamedTuple):
    """What a detector says about its condition at one instant."""

    present: bool | None  # None: there is nothing to judge by
    message: str
    spike: NamedSpike | None = None


class Latch(Struct, frozen=True):
    """One alarm."""

    stage: Stage = "unknown"
    shelved_until_s: float | None = None
    message: str = "not judged yet"
    since_s: float = 0.0
    id: str = ""
    count: int = 0  # how often the condition has come, each time within an hour of its last end
    resting: bool = False  # the condition has ended, and only its returns keep the alarm raised
    ended_s: float | None = None  # when it last ended
    raised_s: float | None = None  # when it last rose, in the time of the measurements
    spike: NamedSpike | None = None  # that the message names

    @property
    def raised(self) -> bool:
        return self.stage in ("active", "acknowledged")

    @property
    def state(self) -> AlarmState:
        """What operators see."""
        return self.stage if self.shelved_until_s is None else "shelved"

    def after(self, cause: Cause) -> "Latch":
        """The latch itself if the cause changes nothing."""
        stage = _NEXT_STAGE[self.stage].get(cause)
        return self if stage is None else replace(self, stage=stage)

    @property
    def stands(self) -> bool:
        """Whether the condition is there, by its delays."""
        return self.raised and not self.resting

    @property
    def keeps_returning(self) -> bool:
        return self.raised and self.count >= _RETURNING_RISES

    def judged(self, stands: bool | None, now_s: float, *, holds_if_returning: bool) -> "Latch":
        """`stands` is the condition, with its delays applied. The latch itself if nothing changes."""
        if stands is None:
            return self.after("unjudged")
        latch = self if stands == self.stands else self._counted(stands, now_s)
        held = (
            holds_if_returning and latch.keeps_returning and latch._rested_s(now_s) < _RETURNING_OFF_DELAY_S
        )
        return latch.after("present" if stands or held else "absent")

    def _rested_s(self, now_s: float) -> float:
        return math.inf if self.ended_s is None else abs(now_s - self.ended_s)

    def _counted(self, stands: bool, now_s: float) -> "Latch":
        """After the condition came or ended."""
        if not stands:
            return replace(self, resting=True, ended_s=now_s)
        returned = self.raised or self._rested_s(now_s) <= _RETURNING_WITHIN_S
        return replace(self, resting=False, count=self.count + 1 if returned else 1)


class BoardState(Struct):
    latches: dict[str, Latch] = field(default_factory=dict)
    host_s: float | None = None


class AlarmBoard:
    """`owner` is the topic stem, `rx` or `link/name`."""

    def __init__(self, owner: str, stored: BoardState | None = None) -> None:
        stored = stored or BoardState()
        self._owner = owner
        restarted = {kind: latch.after("restart") for kind, latch in stored.latches.items()}
        self._latches = {
            kind: Latch(count=latch.count, ended_s=latch.ended_s) if latch.state == "unknown" else latch
            for kind, latch in restarted.items()
        }
        self._unpublished = set(self._latches)
        self._judged: set[str] = set()
        self._told: dict[str, tuple[str, float]] = {}  # a raised alarm's message, and when it was taken
        self._journalled_spike: dict[str, tuple[NamedSpike, float]] = {}  # the last one, and when
        self._changing_since_s: dict[str, float] = {}
        self._host_s = stored.host_s
        self._ticked = False

    def state(self, kind: str) -> AlarmState:
        return self._latches[kind].state if kind in self._latches else "unknown"

    def has(self, kind: str) -> bool:
        return kind in self._latches

    def is_raised(self, kind: str) -> bool:
        return kind in self._latches and self._latches[kind].raised

    def observe(
        self,
        kind: str,
        present: bool | None,
        message: str,
        now_unix_s: float,
        *,
        on_delay_s: float = 0,
        off_delay_s: float = 0,
        holds_if_returning: bool = False,
        tells_news: bool = False,
        epoch: GpsTime | None = None,
        spike: NamedSpike | None = None,
    ) -> list[Message]:
        """`present` None means that there is nothing to judge by."""
        if kind not in self._latches:
            self._latches[kind] = Latch()
            self._unpublished.add(kind)
        before, first_judgement = self._latches[kind], kind not in self._judged
        if present is not None:
            self._judged.add(kind)
        if present is False and before.stage == "normal" and kind not in self._unpublished:
            self._changing_since_s.pop(kind, None)
            return []  # all stays well, as at nearly every epoch
        stands = self._lasting(kind, present, now_unix_s, on_delay_s if present else off_delay_s)
        latch = before.judged(stands, now_unix_s, holds_if_returning=holds_if_returning)
        has_come = latch.count != before.count or (latch.raised and not before.raised)
        if latch.raised and not before.raised:
            latch = replace(latch, raised_s=epoch.unix_s() if epoch else now_unix_s)
        goes_on = bool(present) and latch.stands
        has_turned = goes_on and before.raised and _satellite(spike) != _satellite(before.spike)
        if has_come or has_turned or (goes_on and self._is_outdated(kind, message, now_unix_s, tells_news)):
            self._told[kind] = message, now_unix_s
            if holds_if_returning and latch.keeps_returning:
                message = f"{message} (it has come {latch.count} times)"
            latch = replace(latch, message=message, spike=spike)
            self._unpublished.add(kind)
        elif latch is before and kind not in self._unpublished:
            return []
        elif not latch.raised:
            # A condition that still waits for its on-delay must not lend its words to a normal alarm.
            latch = replace(latch, message="" if present else message)
        self._latches[kind] = latch

        raised_or_cleared = latch.raised != before.raised
        if spike and latch.raised and raised_or_cleared:
            self._journalled_spike[kind] = spike, now_unix_s
        elif spike and has_turned and self._is_worth_journalling(kind, spike, now_unix_s):
            return self._new_direction(kind, spike, now_unix_s, epoch)
        if not raised_or_cleared and latch.state == before.state:
            return [self._alarm(kind, now_unix_s)] if kind in self._unpublished else []
        alarm, event = self._transition(kind, latch.message, now_unix_s, epoch)
        # Finding all well after a start is no event.
        return [alarm] if first_judgement and not raised_or_cleared else [alarm, event]

    def explain(self, kind: str, why_unknown: str, now_unix_s: float, epoch: GpsTime) -> list[Message]:
        """Journals a new reason for an alarm that is unknown. A raised one stays as it is."""
        if kind not in self._latches or self._latches[kind].raised:
            return []
        self._latches[kind] = replace(self._latches[kind].after("unjudged"), message=why_unknown)
        self._judged.add(kind)
        return self._transition(kind, why_unknown, now_unix_s, epoch)

    def restart_delays(self) -> None:
        """The data had a gap, which must count neither as presence nor as absence."""
        self._changing_since_s.clear()

    def command(self, command: AlarmCommand, now_unix_s: float) -> list[Message]:
        """Raises InputError for a command that does not apply. One that changes nothing gives nothing."""
        kind, before = command.kind, self._named(command)
        if command.action == "accept":
            raise InputError(
                f"{self._owner}/{kind} cannot be accepted as the new normal: acknowledge or shelve it"
            )
        if command.action == "acknowledge":
            if not before.raised:
                raise InputError(f"{self._owner}/{kind} is not active, so there is nothing to acknowledge")
            latch, done = before.after("acknowledge"), "acknowledged"
        elif command.action == "shelve":
            duration_s = DEFAULT_SHELVE_S if command.duration_s is None else command.duration_s
            if not 0 < duration_s <= MAX_SHELVE_S:
                raise InputError(f"a shelve lasts more than 0 s and at most 100 years, not {duration_s:g} s")
            until_s = now_unix_s + duration_s
            latch, done = replace(before, shelved_until_s=until_s), f"shelved until {iso_utc(until_s)}"
        else:
            latch, done = replace(before, shelved_until_s=None), "unshelved"
        if latch == before and command.action != "shelve":
            return []
        self._latches[kind] = latch
        return self._transition(kind, _signed(done, command), now_unix_s)

    def accept(self, command: AlarmCommand, now_unix_s: float) -> list[Message]:
        """Clears an alarm at once. The caller makes its detector take the present as normal."""
        kind, latch = command.kind, self._named(command)
        if not latch.raised:
            raise InputError(f"{self._owner}/{kind} is not active, so there is nothing to accept")
        self._latches[kind] = replace(latch.after("accept"), message="", count=0, ended_s=None)
        return self._transition(kind, _signed("accepted as the new normal", command), now_unix_s)

    def tick(self, now_unix_s: float) -> list[Message]:
        """Call about once a second. Ends shelves, and publishes what a restart has not published yet."""
        passed_s = now_unix_s - (now_unix_s if self._host_s is None else self._host_s)
        # A shelve keeps its length when the clock is set. Time while the daemon was down is real.
        stepped = passed_s < -_HOST_JITTER_S or (passed_s > _HOST_STEP_S and self._ticked)
        self._host_s, self._ticked = now_unix_s, True
        messages = []
        for kind, latch in self._latches.items():
            until_s = latch.shelved_until_s
            if until_s is not None and stepped:
                until_s += passed_s
                self._latches[kind] = replace(latch, shelved_until_s=until_s)
                self._unpublished.add(kind)
            if until_s is not None and now_unix_s >= until_s:
                self._latches[kind] = replace(latch, shelved_until_s=None)
                note = f"the shelve expired: {latch.message}" if latch.raised else "the shelve expired"
                messages += self._transition(kind, note, now_unix_s)
            if kind in self._unpublished:
                messages.append(self._alarm(kind, now_unix_s))
        return messages

    def snapshot(self) -> BoardState:
        return BoardState(dict(self._latches), self._host_s)

    def _named(self, command: AlarmCommand) -> Latch:
        if command.kind not in self._latches:
            kinds = ", ".join(sorted(self._latches)) or "none"
            raise InputError(
                f"{self._owner} has no alarm {command.kind[:_MAX_NAME_LENGTH]!r}; it has: {kinds}"
            )
        return self._latches[command.kind]

    def _is_outdated(self, kind: str, message: str, now_s: float, tells_news: bool) -> bool:
        told, told_s = self._told.setdefault(kind, ("", now_s))
        is_news = tells_news and _FIGURES.sub("", message) != _FIGURES.sub("", told)
        return message != told and abs(now_s - told_s) >= (_RETELL_NEWS_S if is_news else _RETELL_S)

    def _is_worth_journalling(self, kind: str, spike: NamedSpike, now_s: float) -> bool:
        last, last_s = self._journalled_spike.get(kind, (spike, -math.inf))
        return abs(spike.size_ns) > abs(last.size_ns) or abs(now_s - last_s) >= _SMALLER_SPIKE_S

    def _new_direction(
        self, kind: str, spike: NamedSpike, now_s: float, epoch: GpsTime | None
    ) -> list[Message]:
        self._journalled_spike[kind] = spike, now_s
        event = self._event(kind, f"from another direction: {self._latches[kind].message}", now_s, epoch)
        event.id = f"{self._owner}-{kind}-{spike.sat}-{round(now_s * 1000)}"
        event.state = event.state_code = None  # or it would be counted as another rise
        return [self._alarm(kind, now_s), self._journalled(event)]

    def _lasting(self, kind: str, present: bool | None, now_s: float, delay_s: float) -> bool | None:
        """A condition counts as unchanged until its change has lasted the delay."""
        stands = self._latches[kind].stands
        began_s = min(self._changing_since_s.pop(kind, now_s), now_s)
        if present is None or present == stands or now_s - began_s >= delay_s - TAG_SLACK_S:
            return present
        self._changing_since_s[kind] = began_s
        return stands

    def _transition(self, kind: str, note: str, now_s: float, epoch: GpsTime | None = None) -> list[Message]:
        self._stamp(kind, now_s)
        return [self._alarm(kind, now_s), self._journalled(self._event(kind, note, now_s, epoch))]

    def _journalled(self, event: EventRecord) -> Message:
        return Message(f"{self._owner}/event", event, Delivery.RECORD)

    def _event(self, kind: str, note: str, now_s: float, epoch: GpsTime | None) -> EventRecord:
        latch = self._latches[kind]
        return EventRecord(
            time=iso_utc(now_s),
            id=latch.id,
            kind="alarm",
            gps_week=epoch.week if epoch else None,
            gps_tow_s=epoch.tow_s if epoch else None,
            alarm=kind,
            state=latch.state,
            state_code=ALARM_STATE_CODES[latch.state],
            message=note,
            **_where_to_look(latch),
        )

    def _stamp(self, kind: str, now_s: float) -> Latch:
        """The id depends on time and state alone, so a replay of the same data gives the same one."""
        latch = self._latches[kind]
        stem = f"{self._owner}-{kind}-{latch.state}-{round(now_s * 1000)}"
        self._latches[kind] = replace(
            latch, id=latch.id + "+" if latch.id.startswith(stem) else stem, since_s=now_s
        )
        return self._latches[kind]

    def _alarm(self, kind: str, now_s: float) -> Message:
        self._unpublished.discard(kind)
        latch = self._latches[kind] if self._latches[kind].id else self._stamp(kind, now_s)
        alarm = Alarm(
            time=iso_utc(now_s),
            id=latch.id,
            kind=kind,
            active=int(latch.raised),
            state=latch.state,
            state_code=ALARM_STATE_CODES[latch.state],
            since=iso_utc(latch.since_s),
            message=latch.message,
            shelved_until=None if latch.shelved_until_s is None else iso_utc(latch.shelved_until_s),
            count=max(latch.count, 1) if latch.raised else 0,
            **_where_to_look(latch),
        )
        return Message(f"{self._owner}/alarm/{kind}", alarm, Delivery.RECORDED_STATE)


def _satellite(spike: NamedSpike | None) -> str | None:
    return spike.sat if spike else None


def _where_to_look(latch: Latch) -> dict[str, Any]:
    """The fields that a raised alarm's state and events share."""
    if not latch.raised:
        return {}
    raised_at = None if latch.raised_s is None else iso_utc(latch.raised_s)
    return {"raised_at": raised_at, **(asdict(latch.spike) if latch.spike else {})}


def _signed(done: str, command: AlarmCommand) -> str:
    by = " ".join(command.by[:_MAX_NAME_LENGTH].split())
    return f"{done} by {by}" if by else done
