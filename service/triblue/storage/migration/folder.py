"""A watched folder's ledger. Before version 3 it named no station, and version 1 noted no file's times."""

from triblue.storage.migration.parts import Json, part
from triblue_drivers.gnsstime import DAY_S

_MODIFIED_NS = 1  # its place in a file's entry
_READ_AGAIN_NS = 2 * DAY_S * 10**9  # back from the newest file


def forget_newest_files(receiver: Json) -> None:
    """Read again, they tell the station and the days still running. Nothing of them goes out twice."""
    ledger = part(receiver, "intake", "folder")
    files = part(ledger, "files")
    oldest_ns = max((entry[_MODIFIED_NS] for entry in files.values()), default=0) - _READ_AGAIN_NS
    ledger["files"] = {name: entry for name, entry in files.items() if entry[_MODIFIED_NS] < oldest_ns}
    ledger["files_of_receiver"] = len(ledger["files"])


def move_published_tracks_to_day_notes(receiver: Json) -> None:
    """Version 1 had the number of lines of each uploaded track that had gone out."""
    for track_id, lines in part(receiver, "intake", "folder").pop("rows_by_track", {}).items():
        key = f"days/{track_id.split('-')[1]}"
        note = receiver.setdefault("for_outbox", {}).setdefault(key, {"version": 3, "uploaded": {}})
        note["uploaded"][track_id] = [lines, []]
