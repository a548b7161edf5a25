"""Which of a station's receivers and links give the results of a played file, which are never stored."""

import random

from triblue.config.settings import LinkSettings, Settings

_MAX_ID = 2**31


class PlayedSources:
    def __init__(self, settings: Settings) -> None:
        self.playback_id = random.SystemRandom().randrange(1, _MAX_ID)
        self._settings = settings
        self._owners: set[str] = set()  # as in topics: `rx` or `link/a-b`

    def add(self, receiver: str) -> None:
        names = {receiver, f"{self._settings.station}/{receiver}"}
        self._owners.add(receiver)
        self._owners |= {f"link/{link.name}" for link in self._settings.links if names & {link.a, link.b}}

    def __contains__(self, owner: str) -> bool:
        return owner in self._owners

    def links(self, *, played: bool) -> tuple[LinkSettings, ...]:
        return tuple(link for link in self._settings.links if (f"link/{link.name}" in self) == played)

    @property
    def has_played(self) -> bool:
        return bool(self._owners)

    @property
    def has_live(self) -> bool:
        receivers = self._settings.receivers
        return bool(self.links(played=False)) or any(receiver.name not in self for receiver in receivers)
