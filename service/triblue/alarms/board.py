"""The life cycle of one owner's alarms: delays, acknowledge, shelve, and the messages that tell of them.

A condition raises its alarm once it has lasted the on-delay, and clears it once it has been absent for the
off-delay. Both run on the time given to `observe`. Shelves run on the host's time, given to `tick`.
"""

from msgspec import Struct, field
from msgspec.structs import replace

from triblue.estimators.windows import TAG_SLACK_S
from triblue.payloads.events import ALARM_STATE_CODES, Alarm, AlarmCommand, AlarmState, EventRecord
from triblue.payloads.message import Delivery, Message
from triblue_drivers.errors import InputError
from triblue_drivers.gnsstime import GpsTime, iso_utc

DEFAULT_SHELVE_S = 3600.0
LONGEST_SHELVE_S = 30 * 86_400.0
_HOST_STEP_S = 30.0  # ticks further apart than this mean that the host's clock was set
_LONGEST_NAME = 80


class Latch(Struct):
    """One alarm."""

    raised: bool = False
    acknowledged: bool = False
    known: bool = False
    shelved_until_s: float | None = None
    message: str = "not judged yet"
    since_s: float = 0.0
    id: str = ""

    @property
    def state(self) -> AlarmState:
        if self.shelved_until_s is not None:
            return "shelved"
        if self.raised:
            return "acknowledged" if self.acknowledged else "active"
        return "normal" if self.known else "unknown"


class BoardState(Struct):
    latches: dict[str, Latch] = field(default_factory=dict)
    host_s: float | None = None


class AlarmBoard:
    """`owner` is the topic stem, `rx` or `link/name`."""

    def __init__(self, owner: str, stored: BoardState | None = None) -> None:
        stored = stored or BoardState()
        self._owner = owner
        # What was normal before a restart has to be judged afresh.
        self._latches = {
            kind: replace(latch, known=False) if latch.raised or latch.state == "shelved" else Latch()
            for kind, latch in stored.latches.items()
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
        """`present` None means that there is nothing to judge by: a raised alarm then stays raised."""
        latch = self._latches.get(kind)
        if latch is None:
            latch = self._latches[kind] = Latch()
            self._unpublished.add(kind)
        raised = latch.raised
        if present is None or present == raised:
            self._changing_since_s.pop(kind, None)
        else:
            began_s = min(self._changing_since_s.get(kind, now_unix_s), now_unix_s)
            self._changing_since_s[kind] = began_s
            if now_unix_s - began_s >= (on_delay_s if present else off_delay_s) - TAG_SLACK_S:
                del self._changing_since_s[kind]
                raised = present
        known = present is not None
        if raised == latch.raised and known == latch.known and kind not in self._unpublished:
            return []

        before, flipped = latch.state, raised != latch.raised
        first_judgement = kind not in self._judged
        if known:
            self._judged.add(kind)
        latch.raised, latch.known = raised, known
        if flipped or not raised:
            latch.acknowledged = False
            latch.message = message if raised or not present else ""
        if not flipped and latch.state == before:
            return [self._alarm(kind, now_unix_s)] if kind in self._unpublished else []
        messages = self._transition(kind, latch.message, now_unix_s, epoch)
        # Finding all well after a start is no event.
        return messages[:1] if first_judgement and not flipped else messages

    def restart_delays(self) -> None:
        """The data had a gap, which must count neither as presence nor as absence."""
        self._changing_since_s.clear()

    def command(self, command: AlarmCommand, now_unix_s: float) -> list[Message]:
        """Raises InputError for a command that does not apply. One that changes nothing gives nothing."""
        kind, latch = command.kind, self._latches.get(command.kind)
        if latch is None:
            kinds = ", ".join(sorted(self._latches)) or "none"
            raise InputError(f"{self._owner} has no alarm {kind[:_LONGEST_NAME]!r}; it has: {kinds}")
        if command.action == "acknowledge":
            if not latch.raised:
                raise InputError(f"{self._owner}/{kind} is not active, so there is nothing to acknowledge")
            if latch.acknowledged:
                return []
            latch.acknowledged, done = True, "acknowledged"
        elif command.action == "shelve":
            duration_s = DEFAULT_SHELVE_S if command.duration_s is None else command.duration_s
            if not 0 < duration_s <= LONGEST_SHELVE_S:
                raise InputError(f"a shelve lasts more than 0 s and at most 30 days, not {duration_s:g} s")
            latch.shelved_until_s = now_unix_s + duration_s
            done = f"shelved until {iso_utc(latch.shelved_until_s)}"
        elif latch.shelved_until_s is None:
            return []
        else:
            latch.shelved_until_s, done = None, "unshelved"
        by = " ".join(command.by[:_LONGEST_NAME].split())
        return self._transition(kind, f"{done} by {by}" if by else done, now_unix_s)

    def tick(self, now_unix_s: float) -> list[Message]:
        """Call about once a second. Ends shelves, and publishes what a restart has not published yet."""
        passed_s = now_unix_s - (now_unix_s if self._host_s is None else self._host_s)
        # A shelve keeps its length when the clock is set. Time while the daemon was down is real.
        stepped = passed_s < -1 or (passed_s > _HOST_STEP_S and self._ticked)
        self._host_s, self._ticked = now_unix_s, True
        messages = []
        for kind, latch in self._latches.items():
            if latch.shelved_until_s is not None and stepped:
                latch.shelved_until_s = min(latch.shelved_until_s + passed_s, now_unix_s + LONGEST_SHELVE_S)
                self._unpublished.add(kind)
            if latch.shelved_until_s is not None and now_unix_s >= latch.shelved_until_s:
                latch.shelved_until_s = None
                note = f"the shelve expired: {latch.message}" if latch.raised else "the shelve expired"
                messages += self._transition(kind, note, now_unix_s)
            if kind in self._unpublished:
                messages.append(self._alarm(kind, now_unix_s))
        return messages

    def snapshot(self) -> BoardState:
        return BoardState({kind: replace(latch) for kind, latch in self._latches.items()}, self._host_s)

    def _transition(self, kind: str, note: str, now_s: float, epoch: GpsTime | None = None) -> list[Message]:
        latch = self._latches[kind]
        self._stamp(kind, now_s)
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

    def _stamp(self, kind: str, now_s: float) -> None:
        """The id depends on time and state alone, so a replay of the same data gives the same one."""
        latch = self._latches[kind]
        stem = f"{self._owner}-{kind}-{latch.state}-{round(now_s * 1000)}"
        latch.id = latch.id + "+" if latch.id.startswith(stem) else stem
        latch.since_s = now_s

    def _alarm(self, kind: str, now_s: float) -> Message:
        latch = self._latches[kind]
        self._unpublished.discard(kind)
        if not latch.id:
            self._stamp(kind, now_s)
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
