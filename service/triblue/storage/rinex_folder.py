"""The folder of a receiver's daily RINEX files: their names, and the caps that the lab may have set."""

import errno
from pathlib import Path

from triblue.storage.disk import remove
from triblue.storage.own_files import OwnFile, Receipt
from triblue_drivers.gnsstime import DAY_S, GpsTime

INTERVAL_S = 30
OBSERVATIONS, NAVIGATION = f"{INTERVAL_S}S_MO", "MN"

_MINUTES_PER_DAY = DAY_S // 60
_RECEIPT_SUFFIX = ".receipt"


class RinexFolder:
    """Files have the long names of RINEX 3.04, such as NIST00USA_R_20230010000_01D_30S_MO.rnx."""

    def __init__(self, path: Path, station: str) -> None:
        self.path, self._station = path, station
        self._receipts = path / ".triblue"

    def last_file(self, midnight: GpsTime, kind: str) -> OwnFile | None:
        """The last that the daemon began on that day. It may have been changed or moved since."""
        files = map(self._load, self._own_names(f"{midnight.calendar():%Y%j}*_{kind}"))
        return max(files, key=lambda file: file.receipt.number, default=None)

    def new_file(self, first: GpsTime, kind: str) -> OwnFile:
        """A day's first file is named for midnight, and a further one for the minute of its start."""
        midnight = first.midnight()
        before = self.last_file(midnight, kind)
        start_minute = int(first.since(midnight) + 1) // 60
        for minute in (0, *range(start_minute, _MINUTES_PER_DAY), *range(start_minute - 1, 0, -1)):
            stem = f"{self._station}_R_{midnight.plus(60 * minute).calendar():%Y%j%H%M}_01D_{kind}"
            # A packed file keeps its name taken, or packing the new one would overwrite it.
            if not any(self.path.glob(f"{stem}.*")):
                receipt = Receipt(number=before.receipt.number + 1 if before else 0)
                return OwnFile(self.path / f"{stem}.rnx", self._receipt_path(f"{stem}.rnx"), receipt)
        raise OSError(errno.EEXIST, "every name for this day's RINEX is taken")

    def apply_caps(self, now: GpsTime, max_size_mb: float | None, max_age_days: float | None) -> None:
        """Removes the daemon's own unchanged files, oldest first. `now` is the data's time; its day stays."""
        paths = [self.path / name for name in self._own_names("*")]
        sizes_bytes = {path.name: path.stat().st_size for path in paths if path.is_file()}
        total_bytes = sum(sizes_bytes.values())
        # Names sort by day. A day is too old when all of it is.
        too_old_before = ""
        if max_age_days and max_age_days * DAY_S < now.total_s():
            too_old_before = self._day_prefix(now.plus(-max_age_days * DAY_S))
        for name in sorted(name for name in sizes_bytes if name < self._day_prefix(now)):
            if name < too_old_before:
                why = f"its data is older than max_age_days = {max_age_days:g}"
            elif max_size_mb and total_bytes > max_size_mb * 1e6:
                why = f"the daily RINEX is over max_size_mb = {max_size_mb:g}"
            else:
                break
            file = self._load(name)
            if file.is_unchanged():
                remove(file.path, why)
            file.forget()
            total_bytes -= sizes_bytes[name]

    def _day_prefix(self, time: GpsTime) -> str:
        return f"{self._station}_R_{time.midnight().calendar():%Y%j}"

    def _own_names(self, pattern: str) -> list[str]:
        receipts = self._receipts.glob(f"{self._station}_R_{pattern}.rnx{_RECEIPT_SUFFIX}")
        return [receipt.stem for receipt in receipts]

    def _load(self, name: str) -> OwnFile:
        return OwnFile.load(self.path / name, self._receipt_path(name))

    def _receipt_path(self, name: str) -> Path:
        return self._receipts / f"{name}{_RECEIPT_SUFFIX}"
