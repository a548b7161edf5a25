"""Notices another receiver under a name, since what was learned of the last one would mislead."""

from triblue_drivers.events import ReceiverInfo

_FIELDS = ("protocol", "model", "serial_number")
# A stream may begin with relayed RTCM of another station, until the receiver's own first epoch.
_RTCM_EPOCHS = 100


class Identity:
    def __init__(self, stored: dict[str, str]) -> None:
        self.known = stored
        self.changes = 0
        self._told: dict[str, str] = {}
        self._epochs = 0

    def note(self, info: ReceiverInfo) -> None:
        self._told = {name: value for name in _FIELDS if (value := getattr(info, name))}
        self._epochs = 0

    def change(self) -> str | None:
        """Ask before each epoch. Gives a phrase, once, if this is another receiver than before."""
        self._epochs += 1
        relayed = self._told.get("protocol") == "rtcm3" != self.known.get("protocol", "rtcm3")
        if not self._told or (relayed and self._epochs < _RTCM_EPOCHS):
            return None
        before, told, self._told = self.known, self._told, {}
        if all(before.get(name, value) == value for name, value in told.items()):
            self.known = before | told
            return None
        self.known = told
        self.changes += 1
        return f"{' '.join(before.values())}, and is now {' '.join(told.values())}"
