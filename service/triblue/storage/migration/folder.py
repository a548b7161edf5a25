"""The ledger of a watched folder. Version 1 noted neither the kind of a file nor its times."""

from triblue.storage.migration.parts import Json, part
from triblue_drivers.gnsstime import DAY_S

_MODIFIED_NS, _KIND = 1, 3  # places in a file's entry
_READ_AGAIN_NS = 2 * DAY_S * 10**9  # back from the newest file


def forget_newest_untimed_files(receiver: Json) -> None:
    """They are then read again, for the days still running. Their epochs and tracks do not go out twice."""
    files = part(receiver, "intake", "folder", "files")
    newest_ns = max((entry[_MODIFIED_NS] for entry in files.values()), default=0)
    for name, entry in list(files.items()):
        has_kind = len(entry) > _KIND and entry[_KIND]
        if not has_kind and entry[_MODIFIED_NS] >= newest_ns - _READ_AGAIN_NS:
            del files[name]
