import bz2
import gzip
import io
import lzma
import os
import random
import subprocess
import sys
import threading
import zipfile
from functools import cache

import hatanaka
import ncompress
import psutil
import pytest

from tests.support.data import real
from tests.support.reference_rinex import observations
from tests.support.rinex_text import (
    Read,
    comparable,
    gps_epoch,
    gps_file,
    header,
    kepler_values,
    labelled,
    navigation_header,
    navigation_record,
)
from triblue_drivers.ephemeris import KeplerEphemeris
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.events import ReceiverInfo
from triblue_drivers.files.recording import Recording, file_kind

TEXT = gps_file(range(300), extra=labelled(f"{'1':20}{'Récepteur':20}2", "REC # / TYPE / VERS"))


def zipped(*members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for at, member in enumerate(members):
            archive.writestr(f"file{at}", member)
    return buffer.getvalue()


PACKINGS = {
    "plain": lambda data: data,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "Z": ncompress.compress,
    "zip": zipped,
    "hatanaka": hatanaka.rnx2crx,
    "hatanaka gzip": lambda data: gzip.compress(hatanaka.rnx2crx(data)),
    "hatanaka Z": lambda data: ncompress.compress(hatanaka.rnx2crx(data)),
}
SAVINGS = {
    "BOM": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": ("\ufeff" + TEXT).encode("utf-16-be"),
    "Latin-1": TEXT.encode("latin-1"),
    "columns in bytes": TEXT.replace("TEST      ", "Plzeň ČR").encode(),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "lower case": TEXT.lower(),
    "blank lines": "\n" + TEXT.replace("\n", "\n\n"),
    "padded": TEXT.replace("\n", "    \n"),
    "no last line end": TEXT.rstrip(),
    "DOS end mark": TEXT + "\x1a",
    "Hatanaka CRLF BOM": hatanaka.rnx2crx(TEXT.encode()).decode().replace("\n", "\r\n").encode("utf-8-sig"),
}


@pytest.fixture
def clean(tmp_path):
    epochs = Read(tmp_path, TEXT, "clean").epochs
    assert len(epochs) == 300
    return comparable(epochs)


@pytest.mark.parametrize("packing", PACKINGS)
def test_packing_is_told_from_the_bytes(tmp_path, clean, packing):
    fractions = []
    read = Read(tmp_path, PACKINGS[packing](TEXT.encode()), progress=fractions.append)
    assert comparable(read.epochs) == clean
    assert (read.notices, file_kind(read.path)) == ("", "rinex_obs")
    assert fractions[-1] > 0.9


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32"])
def test_an_encoding_that_is_not_read_is_named(tmp_path, encoding):
    with pytest.raises(InputError, match="save it as UTF-8"):
        Read(tmp_path, TEXT.encode(encoding))


@pytest.mark.parametrize("saving", SAVINGS)
def test_files_as_people_save_them(tmp_path, clean, saving):
    read = Read(tmp_path, SAVINGS[saving])
    assert comparable(read.epochs) == clean
    assert not read.notices
    assert read.of(ReceiverInfo)[-1].model.lower() == "récepteur"


@pytest.mark.parametrize("packing", ["plain", "gzip", "xz", "Z", "hatanaka", "hatanaka gzip"])
def test_what_precedes_a_cut_is_kept(tmp_path, clean, packing):
    data = PACKINGS[packing](TEXT.encode())
    read = Read(tmp_path, data[: len(data) * 3 // 4 + 7])
    assert 50 < len(read.epochs) < 300
    assert comparable(read.epochs) == clean[: len(read.epochs)]
    assert "is cut short" in read.recording.cut
    assert read.notices == read.recording.cut


def test_a_cut_last_epoch_gives_no_wrong_number(tmp_path):
    whole, last = gps_file([0]), gps_epoch(1)
    true = observations(Read(tmp_path, whole + last).epochs)
    for kept in range(1, len(last) - 1):
        read = Read(tmp_path, whole + last[:kept])
        assert read.epochs and read.notices == read.recording.cut, kept
        assert observations(read.epochs).items() < true.items()


def test_zeros_after_a_power_cut(tmp_path):
    read = Read(tmp_path, gps_file([0, 1])[:-5] + "\0" * 100_000)
    assert len(read.epochs) == 1
    assert "within the epoch" in read.recording.cut


WRONG = {
    "is empty": b"",
    "file is empty": gzip.compress(b" \n"),
    "gzip data stops": gzip.compress(TEXT.encode())[:14],
    "before END OF HEADER": TEXT[:200],
    "first line": TEXT[:45],
    "columns": TEXT.replace("        ", "\t"),
    "no-break spaces": TEXT.replace(" ", "\xa0"),
    "web page": b"<!DOCTYPE html><title>Log in</title>",
    "SP3": b"#dP2024  5  3  0  0  0.00000000",
    "meteorological": labelled("     3.04           METEOROLOGICAL DATA", "RINEX VERSION / TYPE"),
    "CGGTTS file": b"CGGTTS     GENERIC DATA FORMAT VERSION = 2E\r\n",
    "neither RINEX nor": b"Dear colleague,\nthe file follows tomorrow.\n",
    "neither RINEX": random.Random(1).randbytes(20_000),
    "zip archive of 2 files": zipped(TEXT, TEXT),
    "zip archive that is cut": zipped(TEXT)[:-100],
}


@pytest.mark.parametrize("cause", WRONG)
def test_a_wrong_file_names_itself_and_the_cause(tmp_path, cause):
    with pytest.raises(InputError, match=f"station.obs: .*{cause}"):
        Read(tmp_path, WRONG[cause], "station.obs")


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        Recording(tmp_path / "absent")


def test_why_there_are_no_epochs(tmp_path):
    assert "--nav" in Read(tmp_path, navigation_header()).recording.why_no_epochs()
    assert "no epoch" in Read(tmp_path, header()).recording.why_no_epochs()


def test_limits_are_reached_early(tmp_path):
    read = Read(tmp_path, gps_file() + "9" * 3_000_000)
    assert len(read.epochs) == 10
    assert "line 45 is longer than the limit of 8192" in read.recording.cut
    assert read.recording.counters["bytes"] < 500_000
    with pytest.raises(InputError, match="over 200 times its size"):
        Read(tmp_path, gzip.compress(gps_file().encode() + (b" " * 8000 + b"\n") * 3000))


@pytest.mark.parametrize("packing", ["plain", "hatanaka gzip"])
def test_a_pipe(tmp_path, clean, packing):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    writer = threading.Thread(target=pipe.write_bytes, args=[PACKINGS[packing](TEXT.encode())], daemon=True)
    writer.start()
    assert comparable(event for event in Recording(pipe) if isinstance(event, Epoch)) == clean
    writer.join()


@cache
def long_text():
    noise = random.Random(2)
    return gps_file(second + noise.random() for second in range(30_000)).encode()


def long_file(folder, packing):
    (path := folder / "long").write_bytes(PACKINGS[packing](long_text()))
    return path


@pytest.mark.parametrize("packing", ["gzip", "hatanaka Z"])
def test_a_file_is_streamed_and_a_reader_may_stop_early(tmp_path, packing):
    path = long_file(tmp_path, packing)
    before, fractions = (psutil.Process().children(), threading.active_count()), []
    events = iter(Recording(path, progress=fractions.append))
    next(event for event in events if isinstance(event, Epoch))
    assert fractions[-1] < 0.5
    events.close()
    assert (psutil.Process().children(), threading.active_count()) == before


def test_a_program_may_end_with_a_file_half_read(tmp_path):
    program = "import sys, triblue; messages = triblue.replay(sys.argv[1]); print(next(messages).topic)"
    command = [sys.executable, "-c", program, long_file(tmp_path, "hatanaka Z")]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert ended.stdout.startswith("triblue/")


def test_a_folder_is_read_in_time_order_with_navigation_ahead_of_its_epochs(tmp_path):
    for name, day, toe_s in ("z", "03", 432_000), ("y", "04", 518_400):
        record = navigation_record(f"G01 2024 05 {day} 00 00 00", kepler_values(toe_s))
        (tmp_path / name).write_text(navigation_header() + record)
    (tmp_path / "a").write_text(header() + gps_epoch(0, day="2024 05 04"))
    (tmp_path / "b").write_bytes(gzip.compress(gps_file([1, 2]).encode()))
    (tmp_path / "c").write_text(gps_file([0, 1]))
    (tmp_path / "notes.txt").write_text("new cable")
    (tmp_path / ".upload").write_text(gps_file([50]))
    events = list(Recording(tmp_path))
    order = [
        f"nav {e.toe.tow_s - 432_000:.0f}" if isinstance(e, KeplerEphemeris) else e.time.tow_s - 432_000
        for e in events
        if isinstance(e, Epoch | KeplerEphemeris)
    ]
    assert order == ["nav 0", 0, 1, 2, "nav 86400", 86_400]
    assert "notes.txt" in events[0].message


def test_a_folder_of_two_stations_or_of_nothing_is_refused(tmp_path):
    with pytest.raises(InputError, match="no files"):
        Recording(tmp_path)
    for marker in "WTZR", "WTZZ":
        (tmp_path / marker).write_text(gps_file(marker=marker))
    with pytest.raises(InputError, match=r"several stations: .*WTZZ does not go with .*WTZR"):
        Recording(tmp_path)


def test_raw_files_continue_one_another(tmp_path):
    capture = real("raw/ubx/f9p_75s_nav.ubx")
    data = capture.read_bytes()
    for number, at in enumerate(range(0, len(data), 9999)):
        (tmp_path / f"log{number}.raw").write_bytes(data[at : at + 9999])
    pieces, whole = ([e for e in Recording(path) if isinstance(e, Epoch)] for path in (tmp_path, capture))
    assert len(whole) == 75
    assert comparable(pieces) == comparable(whole)


@pytest.mark.parametrize("packing", ["plain", "gzip"])
def test_a_cut_capture(tmp_path, packing):
    read = Read(tmp_path, PACKINGS[packing](real("raw/ubx/f9p_30min.ubx").read_bytes()[:200_000])[:50_100])
    assert len(read.epochs) > 30
    assert read.notices.count("is cut short") == 1
