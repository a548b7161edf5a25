"""When a file in a watched folder is taken. Nothing here reads the disk or a clock.

An upload is a file that is new, or has changed since it was taken. Nobody tells us when it is complete,
so it passes through these states, and any change of its size or time sends it back to the first:

    CHANGING -> [EMPTY] -> UNOPENED -> [CUT] -> [AWAITS_UPLOADS] -> [AWAITS_NAVIGATION] -> READY

The states in brackets are waits for something that is probably on its way. Each has a limit, after which the
file is taken as it is. The limits count from the file's last change, so old files never wait. After a read
that failed it is UNREADABLE for a pause, which doubles with each failure, and then goes on where it was.
"""

from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import NamedTuple

from triblue.daemon.sources.folder.contents import Contents, Span
from triblue.daemon.sources.folder.listing import ListedFile
from triblue_drivers.transports.backoff import UPLOAD

SETTLE_S = 2.0  # a file that has not changed for this long is no longer being written
COMPANIONS_S = 10.0  # observations wait this long for other uploads in progress, which may be earlier ones
PATIENCE_S = 30.0  # for the rest of a cut file, or for a missing navigation file


class UploadState(Enum):
    CHANGING = auto()
    UNREADABLE = auto()
    EMPTY = auto()
    UNOPENED = auto()  # look into it, then ask again
    CUT = auto()  # it ends in mid-record
    AWAITS_UPLOADS = auto()
    AWAITS_NAVIGATION = auto()
    READY = auto()


class Now(NamedTuple):
    monotonic_s: float
    unix_s: float


class Upload(NamedTuple):
    file: ListedFile
    steady_since_s: float  # monotonic
    contents: Contents | None = None
    retry_pause_s: float = 0.0
    retry_at_s: float = 0.0  # monotonic

    def is_changing(self, now: Now) -> bool:
        return now.monotonic_s - self.steady_since_s < SETTLE_S

    def age_s(self, now: Now) -> float:
        """A share's clock may be ahead of ours, so the time for which we have watched it counts too."""
        return max(now.monotonic_s - self.steady_since_s, now.unix_s - self.file.changed_unix_s)

    def arrived_unix_s(self, now: Now) -> float:
        return now.unix_s - self.age_s(now)

    def after_failed_read(self, now: Now) -> "Upload":
        pause_s = UPLOAD.after(self.retry_pause_s)
        return self._replace(retry_pause_s=pause_s, retry_at_s=now.monotonic_s + pause_s)


def updated(
    uploads: Mapping[str, Upload], not_taken: Mapping[str, ListedFile], now: Now
) -> dict[str, Upload]:
    """The uploads after a new listing of the folder."""
    unchanged = {name: upload for name, upload in uploads.items() if upload.file == not_taken.get(name)}
    return {name: unchanged.get(name) or Upload(file, now.monotonic_s) for name, file in not_taken.items()}


def state_of(upload: Upload, now: Now, *, others_changing: bool, navigation: Iterable[Span]) -> UploadState:
    """`navigation` has the times that each of the folder's navigation files serves."""
    contents, age_s = upload.contents, upload.age_s(now)
    patient = age_s < PATIENCE_S
    if upload.is_changing(now):
        return UploadState.CHANGING
    if now.monotonic_s < upload.retry_at_s:
        return UploadState.UNREADABLE
    if contents is None:
        return UploadState.EMPTY if patient and not upload.file.size else UploadState.UNOPENED
    if contents.cut and patient:
        return UploadState.CUT
    if not contents.has_observations:
        return UploadState.READY
    if others_changing and age_s < COMPANIONS_S:
        return UploadState.AWAITS_UPLOADS
    served = [first_s <= contents.first_s <= last_s for first_s, last_s in navigation]
    # A folder that has never had a navigation file is not expected to get one.
    if patient and served and not any(served):
        return UploadState.AWAITS_NAVIGATION
    return UploadState.READY


def in_taking_order(uploads: Mapping[str, Upload]) -> list[str]:
    """Of those looked into. Observations come last, by time: they need to know of navigation and tracks."""
    found = {name: upload.contents for name, upload in uploads.items() if upload.contents}
    return sorted(found, key=lambda name: (found[name].has_observations, found[name].first_s, name))
