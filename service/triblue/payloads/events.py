"""Things that happen: events, alarms and the commands that answer them."""

from typing import Literal, get_args

from msgspec import Struct

from triblue_drivers.errors import InputError

EventKind = Literal["spike", "spike_end", "slip", "clock_step", "clock_jump", "alarm"]
AlarmState = Literal["normal", "active", "acknowledged", "shelved", "unknown"]
ALARM_STATE_CODES: dict[AlarmState, int] = {state: code for code, state in enumerate(get_args(AlarmState))}
ACCEPTABLE_KINDS = ("signal_loss", "site_change", "receiver_change", "system_time")


class EventRecord(Struct, kw_only=True):
    """One event. It may arrive twice; `id` is the same then. Fields that do not apply are null."""

    time: str
    id: str
    kind: EventKind
    gps_week: int | None = None
    gps_tow_s: float | None = None
    sat: str | None = None
    signal: str | None = None  # the one most affected
    signals: str | None = None  # all affected, as "2W 2L"
    size_m: float | None = None
    size_ns: float | None = None
    duration_s: float | None = None  # for `spike`, until it was detected
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    alarm: str | None = None  # the alarm's kind
    state: AlarmState | None = None  # its new state; null where only its direction is new
    state_code: int | None = None
    message: str = ""
    raised_at: str | None = None  # this and the next as in the alarm's state
    spike_time: str | None = None


class Alarm(Struct, kw_only=True):
    """The state of one alarm. `unknown` means that there is no data to judge it by."""

    time: str
    id: str  # of the transition that led here
    kind: str
    active: int  # 1 while the condition is raised, also when acknowledged or shelved
    state: AlarmState
    state_code: int  # 0 normal, 1 active, 2 acknowledged, 3 shelved, 4 unknown
    since: str
    message: str
    shelved_until: str | None = None
    count: int = 0  # while raised: how often the condition has come, each time within an hour of its last end
    raised_at: str | None = None  # while raised: when it rose, in the time of the measurements
    # The largest spike that the message names.
    sat: str | None = None
    signal: str | None = None
    size_ns: float | None = None
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    spike_time: str | None = None  # the `time` of its `spike` event


class AlarmSpan(Struct):
    """A time for which an alarm would have stood in a recording."""

    kind: str
    start: str  # UTC
    end: str | None  # None if it stood at the recording's end
    message: str  # what raised it, and the latest if that is another

    def in_words(self) -> str:
        start, end = (time and time[:19].replace("T", " ") for time in (self.start, self.end))
        return f"{self.kind} from {start} UTC to {end or 'the end'}: {self.message}"


class AlarmCommand(Struct, kw_only=True):
    """Sent by an operator to `<rx>/command` or `link/<name>/command`, never retained."""

    action: Literal["acknowledge", "shelve", "unshelve", "accept"]
    kind: str
    duration_s: float | None = None  # for `shelve`
    by: str = ""


def check_acceptable(kind: str) -> None:
    """Only an alarm that compares with a learned normal can be given a new one."""
    if kind not in ACCEPTABLE_KINDS:
        raise InputError(
            f"only these alarms can be accepted as the new normal: {', '.join(ACCEPTABLE_KINDS)}"
        )
