"""Tells of measurements in messages that are not decoded, unless the same system also comes as a full MSM."""

from collections import Counter

from triblue_drivers.rtcm.numbering import GLONASS, GPS, SYSTEMS
from triblue_drivers.signals import SYSTEM_NAMES
from triblue_drivers.stream.protocol import StreamContext

_LEGACY = "the legacy messages 1001 to 1012"
# By message number: the system, and what to call the kind.
UNDECODED = {
    **dict.fromkeys(range(1001, 1005), (GPS, _LEGACY)),
    **dict.fromkeys(range(1009, 1013), (GLONASS, _LEGACY)),
    # These leave out the whole milliseconds of each range.
    **{system * 10 + level: (system, "MSM1 to MSM3") for system in SYSTEMS for level in (1, 2, 3)},
}
_MESSAGES_BEFORE_NOTICE = 10


class Undecoded:
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._counts: Counter[int] = Counter()
        self.decoded_systems: set[int] = set()

    def add(self, number: int) -> None:
        system, kind = UNDECODED[number]
        if system in self.decoded_systems:
            return
        what = SYSTEM_NAMES[SYSTEMS[system].letter] if self.decoded_systems else "its measurements"
        why = (
            f"the RTCM stream has {what} only in {kind}, which triblue does not decode: "
            f"enable MSM4 to MSM7, such as {system if self.decoded_systems else GPS}7"
        )
        if not self.decoded_systems:
            self._context.waiting_for = why
        self._counts[system] += 1
        if self._counts[system] == _MESSAGES_BEFORE_NOTICE:
            self._context.notice(why)
