"""What one more hourly upload costs a watched folder that holds a week of files, and one that holds a year.

The old files are empty, and are entered in the folder's ledger as if they had been taken.
"""

import tempfile
import time
from pathlib import Path

from benchmarks.measure import verdict
from tests.support.uploads import SimulatedUploads, WatchedFolder
from triblue.daemon.sources.folder.ledger import Ledger, TakenFile
from triblue.daemon.stored_state import StoredState
from triblue.storage.state import encode
from triblue.storage.state_folder import receiver_state_path
from triblue_drivers.gnsstime import GpsTime

HOURS, EPOCHS_PER_HOUR = 4, 120
IDLE_LOOKS = 40
MAX_RATIO = 1.2  # the scatter of CPU times


def fill(watched: WatchedFolder, days: int) -> None:
    ledger, now_s = Ledger(), GpsTime(2400, 0.0).total_s()
    for hour in range(1, 24 * days + 1):
        (path := watched.folder / f"old{hour}.rnx").touch()
        span_s = now_s - 3600.0 * hour, now_s - 3600.0 * (hour - 1)
        ledger.files[path.name] = TakenFile(0, path.stat().st_mtime_ns, kind="rinex_obs", epochs_s=[span_s])
    path = receiver_state_path(watched.state, "rx")
    path.parent.mkdir(parents=True)
    state = StoredState(intake={"folder": ledger})
    path.write_bytes(encode(state))


def cost_s(uploads: SimulatedUploads, days: int) -> tuple[float, float]:
    """CPU seconds per upload, and per look at the unchanged folder."""
    with tempfile.TemporaryDirectory() as folder:
        watched = WatchedFolder(Path(folder))
        fill(watched, days)
        with watched:
            watched.upload("nav.rnx", uploads.navigation())
            watched.wait()
            began_s = time.process_time()
            for hour in range(HOURS):
                first = hour * EPOCHS_PER_HOUR
                watched.upload(f"{hour}.rnx", uploads.observations(first, first + EPOCHS_PER_HOUR))
                watched.wait()
            upload_s = (time.process_time() - began_s) / HOURS
            time.sleep(4)  # until the folder's own time of change can be trusted
            began_s = time.process_time()
            for _ in range(IDLE_LOOKS):
                watched.look()
            return upload_s, (time.process_time() - began_s) / IDLE_LOOKS


def main() -> None:
    uploads = SimulatedUploads(HOURS * EPOCHS_PER_HOUR, start_h=12)
    cost_s(uploads, 1)  # imports and caches
    costs = {days: cost_s(uploads, days) for days in (7, 365)}
    for days, (upload_s, look_s) in costs.items():
        print(f"{days:3} days of files: {upload_s:.2f} s of CPU an upload, {1e3 * look_s:.1f} ms a look")
    ratio = costs[365][0] / costs[7][0]
    print(f"a year costs {ratio:.2f} times a week; target {MAX_RATIO}: {verdict(ratio <= MAX_RATIO)}")


if __name__ == "__main__":
    main()
