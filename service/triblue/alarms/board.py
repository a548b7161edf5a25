"""The life cycle of one owner's alarms, and the messages that tell of it.

An alarm is always at one of four stages, and `_NEXT_STAGE` holds every way from one to another. A detector
says at each instant whether its condition is present, absent or cannot be judged. Present and absent reach
the table only once they have lasted their delay, on the time given to `observe`.

A shelve is no stage. It hides the stage from operators for a time, while the table goes on underneath.
Shelves run on the host's time, given to `tick`.
"""

from typing import Literal, NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from triblue.estimators.windows import TAG_SLACK_S
from triblue.payloads.events import ALARM_STATE_CODES, Alarm, AlarmCommand, AlarmState, EventRecord
from triblue.payloads.message import Delivery, Message
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import GpsTime, iso_utc

DEFAULT_SHELVE_S = 3600.0
MAX_SHELVE_S = 30 * 86_400.0  # so that a forgotten shelve ends
_HOST_STEP_S = 30.0  # ticks further apart than this mean that the host's clock was set
_HOST_JITTER_S = 1.0  # and so does a tick that goes back by more than this
_MAX_NAME_LENGTH = 80  # of what a command may have repeated in a message

Stage = Literal["unknown", "normal", "active", "acknowledged"]
Cause = Literal["present", "absent", "unjudged", "acknowledge", "restart"]

# A cause that is not listed leaves the stage as it is. So missing data and restarts clear no alarm.
_NEXT_STAGE: dict[Stage, dict[Cause, Stage]] = {
    "unknown": {"present": "active", "absent": "normal"},
    "normal": {"present": "active", "unjudged": "unknown", "restart": "unknown"},
    "active": {"absent": "normal", "acknowledge": "acknowledged"},
    "acknowledged": {"absent": "normal"},
}


class Finding(NamedTuple):
    """What a detector says about its condition at one instant."""

    present: bool | None  # None: there is nothing to judge by
    message: str


class Latch(Struct, frozen=True):
    """One alarm. Its stage is stored as three flags."""

    raised: bool = False
    acknowledged: bool = False
    known: bool = False
    shelved_until_s: float | None = None
    message: str = "not judged yet"
    since_s: float = 0.0
    id: str = ""

    @property
    def stage(self) -> Stage:
        if self.raised:
            return "acknowledged" if self.acknowledged else "active"
        return "normal" if self.known else "unknown"

    @property
    def state(self) -> AlarmState:
        """What operators see."""
        return self.stage if self.shelved_until_s is None else "shelved"

    def after(self, cause: Cause) -> "Latch":
        """The latch itself if the cause changes nothing."""
        stage = _NEXT_STAGE[self.stage].get(cause)
        if stage is None:
            return self
        raised = stage in ("active", "acknowledged")
        return replace(self, raised=raised, acknowledged=stage == "acknowledged", known=stage != "unknown")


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
            kind: Latch() if latch.state == "unknown" else latch for kind, latch in restarted.items()
        }
        self._unpublished = set(self._latches)
        self._judged: set[str] = set()
        self._changing_since_s: dict[str, float] = {}
        self._host_s = stored.host_s
        self._ticked = False

    def state(self, kind: str) -> AlarmState:
        return self._latches[kind].state if kind in self._latches else "unknown"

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
        epoch: GpsTime | None = None,
    ) -> list[Message]:
        """`present` None means that there is nothing to judge by."""
        if kind not in self._latches:
            self._latches[kind] = Latch()
            self._unpublished.add(kind)
        before, first_judgement = self._latches[kind], kind not in self._judged
        if present is not None:
            self._judged.add(kind)
        latch = before.after(self._cause(kind, present, now_unix_s, on_delay_s if present else off_delay_s))
        if latch is not before:
            # A condition that still waits for its on-delay must not lend its words to a normal alarm.
            latch = replace(latch, message="" if present and not latch.raised else message)
        elif kind in self._unpublished and not latch.raised and not present:
            latch = replace(latch, message=message)
        self._latches[kind] = latch

        raised_or_cleared = latch.raised != before.raised
        if not raised_or_cleared and latch.state == before.state:
            return [self._alarm(kind, now_unix_s)] if kind in self._unpublished else []
        alarm, event = self._transition(kind, latch.message, now_unix_s, epoch)
        # Finding all well after a start is no event.
        return [alarm] if first_judgement and not raised_or_cleared else [alarm, event]

    def restart_delays(self) -> None:
        """The data had a gap, which must count neither as presence nor as absence."""
        self._changing_since_s.clear()

    def command(self, command: AlarmCommand, now_unix_s: float) -> list[Message]:
        """Raises InputError for a command that does not apply. One that changes nothing gives nothing."""
        kind, before = command.kind, self._latches.get(command.kind)
        if before is None:
            kinds = ", ".join(sorted(self._latches)) or "none"
            raise InputError(f"{self._owner} has no alarm {kind[:_MAX_NAME_LENGTH]!r}; it has: {kinds}")
        if command.action == "acknowledge":
            if not before.raised:
                raise InputError(f"{self._owner}/{kind} is not active, so there is nothing to acknowledge")
            latch, done = before.after("acknowledge"), "acknowledged"
        elif command.action == "shelve":
            duration_s = DEFAULT_SHELVE_S if command.duration_s is None else command.duration_s
            if not 0 < duration_s <= MAX_SHELVE_S:
                raise InputError(f"a shelve lasts more than 0 s and at most 30 days, not {duration_s:g} s")
            until_s = now_unix_s + duration_s
            latch, done = replace(before, shelved_until_s=until_s), f"shelved until {iso_utc(until_s)}"
        else:
            latch, done = replace(before, shelved_until_s=None), "unshelved"
        if latch == before and command.action != "shelve":
            return []
        self._latches[kind] = latch
        by = " ".join(command.by[:_MAX_NAME_LENGTH].split())
        return self._transition(kind, f"{done} by {by}" if by else done, now_unix_s)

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
                until_s = min(until_s + passed_s, now_unix_s + MAX_SHELVE_S)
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

    def _cause(self, kind: str, present: bool | None, now_s: float, delay_s: float) -> Cause:
        """A condition that differs from the alarm counts as unchanged until it has lasted its delay."""
        raised = self._latches[kind].raised
        began_s = min(self._changing_since_s.pop(kind, now_s), now_s)
        if present is None:
            return "unjudged"
        if present != raised and now_s - began_s < delay_s - TAG_SLACK_S:
            self._changing_since_s[kind], present = began_s, raised
        return "present" if present else "absent"

    def _transition(self, kind: str, note: str, now_s: float, epoch: GpsTime | None = None) -> list[Message]:
        latch = self._stamp(kind, now_s)
        event = EventRecord(
            time=iso_utc(now_s),
            id=latch.id,
            kind="alarm",
            gps_week=epoch.week if epoch else None,
            gps_tow_s=epoch.tow_s if epoch else None,
            alarm=kind,
            state=latch.state,
            state_code=ALARM_STATE_CODES[latch.state],
            message=note,
        )
        return [self._alarm(kind, now_s), Message(f"{self._owner}/event", event, Delivery.RECORD)]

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
        )
        return Message(f"{self._owner}/alarm/{kind}", alarm, Delivery.RECORDED_STATE)
