"""Which station a watched folder belongs to. The files of any other are skipped, and judged again later.

The first files decide. They may be the strays, so another station takes over if it has more files over a
longer time, if the configured position speaks for it, or if the operator says so.
"""

from collections.abc import Iterable, Mapping

from triblue.daemon.sources.folder.ledger import Ledger
from triblue.geometry.position.moves import MOVE_LIMITS
from triblue_drivers.files.origin import SAME_START_S, Origin

_CLEARLY_NEARER = 0.5  # of the other's distance from the configured position


class OwnStation:
    def __init__(self, ledger: Ledger, position_m: tuple[float, float, float] | None) -> None:
        self._ledger, self._position_m = ledger, position_m

    def why_not_ours(self, origin: Origin, waiting: Iterable[Origin]) -> str | None:
        """`waiting` are the files that have not been taken, this one among them."""
        if rival := self._rival(origin):
            return origin.why_another_station(rival)
        if origin.kind in self._ledger.origins:
            return None
        if self._is_elsewhere(origin):
            return f"its position is {origin.distance_m(self._position_m):.0f} m from the configured one"
        distinct = _by_identity(other for other in waiting if not self._rival(other))
        files = len(_files_like(origin, distinct))
        for other in distinct:
            why = origin.why_another_station(other)
            if why and not self._is_likelier(origin, files, other, len(_files_like(other, distinct))):
                return why
        return None

    def takes_over(self, origin: Origin, waiting: Iterable[Origin]) -> bool:
        """Whether the files taken so far look like the strays, and this one like the station's."""
        if not (rival := self._rival(origin)):
            return False
        taken = [file.origin for file in self._ledger.files.values() if file.origin]
        distinct = _by_identity([*taken, *waiting])
        ours_s, theirs_s = _files_like(origin, distinct), _files_like(rival, distinct)
        # Files that have left the folder still count.
        theirs = max(len(theirs_s), self._ledger.files_of_receiver)
        if not self._is_likelier(origin, len(ours_s), rival, theirs):
            return False
        observed_s = sum(
            last_s - first_s
            for file in self._ledger.files.values()
            if file.origin and _is_like(file.origin, rival)
            for first_s, last_s in file.epochs_s
        )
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

    def _is_likelier(self, one: Origin, its_files: int, other: Origin, other_files: int) -> bool:
        if self._is_elsewhere(one) != self._is_elsewhere(other):
            return self._is_elsewhere(other)
        if its_files != other_files:
            return its_files > other_files
        return self._is_nearer(one, other)

    def _is_elsewhere(self, origin: Origin) -> bool:
        return (origin.distance_m(self._position_m) or 0.0) > MOVE_LIMITS.elsewhere_m

    def _is_nearer(self, one: Origin, other: Origin) -> bool:
        one_m, other_m = one.distance_m(self._position_m), other.distance_m(self._position_m)
        return one_m is not None and other_m is not None and one_m < _CLEARLY_NEARER * other_m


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
