import itertools
import os
import resource
import time
from collections import deque

import pytest

from tests.support.station import simulated
from triblue.config.settings import ArchiveSettings
from triblue.storage.archive import Archive, Frames
from triblue_drivers.gnsstime import DAY_S, GpsTime

START = GpsTime(2400, 43_200.0)


def joined(folder):
    return b"".join(path.read_bytes() for path in sorted(folder.glob("*.raw")))


def append(archive, data, setup=b""):
    archive.write(deque([Frames(data, setup)]))


def epochs(day, count=20):
    start = GpsTime(START.week + day // 7, START.tow_s + day % 7 * DAY_S)
    return b"".join(itertools.islice(simulated(start=start, signals=("G1C",)), count))


def kept_on(day, folder):
    """The serial numbers of the files that stay when the data has reached that day."""
    archive = Archive(folder, ArchiveSettings(max_age_days=30))
    for _ in range(10):
        archive.write(deque(), START.unix_s() + day * DAY_S)
    return [int(path.name[:8]) for path in sorted(folder.iterdir())]


def test_it_keeps_the_newest_bytes_in_name_order_under_its_cap(tmp_path, caplog):
    caplog.set_level("INFO")
    (tmp_path / "notes.txt").write_text("not ours")
    data = os.urandom(250_000)
    for start in range(0, len(data), 50_000):  # each a restart
        archive = Archive(tmp_path, ArchiveSettings(max_size_mb=0.1))
        for at in range(start, start + 50_000, 2000):
            append(archive, data[at : at + 2000])
            assert len(joined(tmp_path)) <= 100_000
    assert len(joined(tmp_path)) > 80_000 and data.endswith(joined(tmp_path))
    assert (tmp_path / "notes.txt").exists()
    assert caplog.text.count("max_size_mb") == 25 - len(list(tmp_path.glob("*.raw")))


def test_a_failed_write_is_finished_in_its_file(tmp_path):
    archive = Archive(tmp_path, ArchiveSettings(max_size_mb=0.01))
    waiting = deque([Frames(b"0123456789", b"S"), Frames(b"x" * 995, b"S")])
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4, usual[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            archive.write(waiting)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    archive.write(waiting)
    assert [path.read_bytes() for path in sorted(tmp_path.iterdir())] == [b"S0123456789", b"S" + b"x" * 995]


def test_the_set_up_is_written_where_it_changes_and_after_the_file_was_taken_away(tmp_path):
    archive = Archive(tmp_path, ArchiveSettings())
    for data, setup in (b"1", b"A"), (b"2", b"A"), (b"3", b"B"):
        append(archive, data, setup)
    assert joined(tmp_path) == b"A12B3"
    next(tmp_path.iterdir()).unlink()
    append(archive, b"4", b"B")
    assert joined(tmp_path) == b"B4"


def test_it_keeps_its_order_when_the_clock_is_set_back(tmp_path, monkeypatch):
    append(Archive(tmp_path, ArchiveSettings()), b"first ")
    monkeypatch.setattr(time, "time", lambda: 9e8)
    append(Archive(tmp_path, ArchiveSettings()), b"second")
    assert joined(tmp_path) == b"first second"


@pytest.mark.parametrize("named", ["19990101", "20990101"])
def test_age_goes_by_the_epochs_and_not_by_names_or_file_times(tmp_path, named, caplog):
    caplog.set_level("INFO")
    for number, day in enumerate([0, 5, 20, 31], start=1):
        (path := tmp_path / f"{number:08d}-{named}T000000Z.v1.raw").write_bytes(epochs(day))
        os.utime(path, (0, 0))
    assert kept_on(29, tmp_path) == [1, 2, 3, 4]
    assert kept_on(36, tmp_path) == [3, 4]
    assert caplog.text.count("max_age_days") == 2


def test_wrongly_dated_epochs_neither_age_a_file_nor_keep_it_for_ever(tmp_path):
    contents = epochs(700), epochs(-700, 3), b"junk", epochs(0) + epochs(-700, 3), epochs(0)
    named = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(START.unix_s()))
    for number, data in enumerate(contents, start=1):
        (tmp_path / f"{number:08d}-{named}.v1.raw").write_bytes(data)
    assert kept_on(1, tmp_path) == [1, 2, 3, 4, 5]
    assert kept_on(31, tmp_path) == [5]
