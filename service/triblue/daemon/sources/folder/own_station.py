"""Which station a watched folder belongs to. The files of any other are skipped, and judged again later.

The config decides, as far as its position and names can. Beyond that the first files do. They may be the
strays, so another station takes over if it has more files over a longer time, if it alone goes on uploading,
or if the operator says so.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

from triblue.config.settings import ReceiverSettings
from triblue.daemon.sources.folder.ledger import Ledger
from triblue.geometry.position.moves import MOVE_LIMITS
from triblue_drivers.files.origin import SAME_START_S, Origin

ACCEPTED = "accepted"  # by a file in this subfolder the operator says which station is theirs

_CLEARLY_NEARER = 0.5  # of the other's distance from the configured position
_MIN_ALONE_S = 25 * 3600.0  # some receivers upload once a day

Waiting = Mapping[Origin, float]  # the files that have not been taken, each with the Unix time of its arrival


class OwnStation:
    def __init__(self, ledger: Ledger, settings: ReceiverSettings) -> None:
        self._ledger, self._settings = ledger, settings

    def why_not_ours(self, origin: Origin, waiting: Waiting) -> str | None:
        if rival := self._rival(origin):
            return origin.why_another_station(rival)
        if origin.kind in self._ledger.origins:
            return None
        if why := self._why_not_configured(origin):
            return why
        distinct = _by_identity(other for other in waiting if not self._rival(other))
        files = len(_files_like(origin, distinct))
        for other in distinct:
            why = origin.why_another_station(other)
            if why and not self._is_likelier(origin, files, other, len(_files_like(other, distinct))):
                return why
        return None

    def takes_over(self, name: str, origin: Origin, waiting: Waiting) -> bool:
        """Whether the files taken so far look like the strays, and this one like the station's."""
        if _is_accepted(name):
            return self.why_not_ours(origin, waiting) is not None
        if not (rival := self._rival(origin)):
            return False
        taken = {name: file for name, file in self._ledger.files.items() if file.origin}
        theirs = {name: file for name, file in taken.items() if file.origin and _is_like(file.origin, rival)}
        if self._fit(origin) != self._fit(rival):
            return self._fit(origin) > self._fit(rival) and not any(map(_is_accepted, theirs))
        if self._uploads_alone(origin, waiting) and not self._is_nearer(rival, origin):
            return True
        distinct = _by_identity([*(file.origin for file in taken.values() if file.origin), *waiting])
        ours_s = _files_like(origin, distinct)
        # Files that have left the folder still count.
        their_files = max(len(_files_like(rival, distinct)), self._ledger.files_of_receiver)
        if not self._is_likelier(origin, len(ours_s), rival, their_files):
            return False
        observed_s = sum(last_s - first_s for file in theirs.values() for first_s, last_s in file.epochs_s)
        return self._is_nearer(origin, rival) or max(ours_s) - min(ours_s) + SAME_START_S >= observed_s

    def _rival(self, origin: Origin) -> Origin | None:
        """The station's latest file of a kind, or one of the same time, if this cannot be of its station."""
        ledger = self._ledger
        same_time = (
            file.origin
            for file in ledger.files.values()
            if file.origin and abs(file.origin.start_s - origin.start_s) < SAME_START_S
        )
        known = [ledger.origins[origin.kind]] if origin.kind in ledger.origins else ledger.origins.values()
        return next((other for other in (*known, *same_time) if origin.why_another_station(other)), None)

    def _uploads_alone(self, origin: Origin, waiting: Waiting) -> bool:
        """Whether its files have kept coming since the other station's last, for longer than those did."""
        first_s, last_s = self._ledger.uploads_unix_s
        since_s = [at_s for other, at_s in waiting.items() if at_s > last_s and _is_like(origin, other)]
        return bool(since_s) and max(since_s) - min(since_s) > max(last_s - first_s, _MIN_ALONE_S)

    def _is_likelier(self, one: Origin, its_files: int, other: Origin, other_files: int) -> bool:
        claim, other_claim = (self._fit(one), its_files), (self._fit(other), other_files)
        return claim > other_claim or (claim == other_claim and self._is_nearer(one, other))

    def _fit(self, origin: Origin) -> int:
        """-1 if the config rules the station out, 1 if it names it, and else 0."""
        if self._why_not_configured(origin):
            return -1
        return int(
            _marker(origin.name)
            in map(_marker, filter(None, (self._settings.name, self._settings.rinex.name)))
        )

    def _why_not_configured(self, origin: Origin) -> str | None:
        distance_m, name = origin.distance_m(self._settings.position) or 0.0, self._settings.rinex.name
        if distance_m > MOVE_LIMITS.elsewhere_m:
            return f"its position is {distance_m:.0f} m from the configured one"
        if name and origin.name and origin.kind == "rinex_obs" and _marker(origin.name) != _marker(name):
            return f"it is named {origin.name}, and the config's rinex.name is {name}"
        return None

    def _is_nearer(self, one: Origin, other: Origin) -> bool:
        one_m, other_m = one.distance_m(self._settings.position), other.distance_m(self._settings.position)
        return one_m is not None and other_m is not None and one_m < _CLEARLY_NEARER * other_m


def _marker(name: str) -> str:
    """A long marker name begins with the short one."""
    return name[:4].upper()


def _is_accepted(name: str) -> bool:
    return ACCEPTED in Path(name).parts[:-1]


def _is_like(one: Origin, other: Origin) -> bool:
    return not one.has_other_receiver(other) and not one.why_another_station(other)


def _by_identity(origins: Iterable[Origin]) -> dict[Origin, set[float]]:
    """The files' starts, under the first file that is like them. A backlog may have thousands."""
    starts_s: dict[Origin, set[float]] = {}
    for origin in origins:
        first = next((other for other in starts_s if _is_like(origin, other)), origin)
        starts_s.setdefault(first, set()).add(origin.start_s)
    return starts_s


def _files_like(origin: Origin, starts_s: Mapping[Origin, set[float]]) -> set[float]:
    return {start_s for other, own_s in starts_s.items() if _is_like(origin, other) for start_s in own_s}
