import asyncio
import csv
import subprocess

import pytest

from tests.support.programs import TRIBLUE, triblue
from triblue_drivers.epoch import Epoch
from triblue_drivers.files.recording import Recording
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.receiver import Connection


def test_a_file_and_its_truth(tmp_path):
    out, truth = tmp_path / "a.ubx", tmp_path / "truth.csv"
    faults = [
        "--spike",
        "2,3,4",
        "--slip",
        "1,1c=9,2l=7,unflagged",
        "--clock-step",
        "8,1,code",
        "--bias",
        "g5q=-17",
    ]
    flags = ["--protocol", "UBX", "--duration", "10", "--rate", "2", "--start", "2025-01-05T00:00"]
    assert triblue("simulate", *flags, *faults, "--out", out, "--truth", truth).returncode == 0
    epochs = [event for event in Recording(out) if isinstance(event, Epoch)]
    assert [epoch.time for epoch in epochs] == [GpsTime(2348, n / 2) for n in range(20)]
    rows = list(csv.DictReader(truth.read_text().splitlines()))
    assert len(rows) == sum(len(epoch.key) for epoch in epochs)
    assert [row["spike_m"] for row in rows if float(row["spike_m"])] == ["4.0000"] * 6
    assert float(rows[-1]["clock_ns"]) == 1_000_050


def test_a_port_gives_the_same_bytes_as_a_file_and_then_closes(tmp_path):
    flags = [*TRIBLUE, "simulate", "--duration", "200", "--start", "2026-01-04"]
    link = tmp_path / "port"

    async def read():
        async with Connection(str(link)) as connection:
            return b"".join([data async for data in connection])

    with subprocess.Popen(
        [*flags, "--speed", "0", "--link", link], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stdout.readline().strip() == str(link)
            assert asyncio.run(read()) == subprocess.check_output([*flags, "--out", "-"])
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert not link.is_symlink()


@pytest.mark.parametrize("flag", ["--out", "--link"])
def test_an_existing_file_is_left_alone(tmp_path, flag):
    (path := tmp_path / "real.jps").write_text("precious")
    result = triblue("simulate", flag, path)
    assert result.returncode == 2
    assert "exists" in result.stderr
    assert path.read_text() == "precious"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--protocol sirf", "speaks ubx, novatel, greis"),
        ("--rate 0", "rate must be"),
        ("--noise nan", "--noise must be"),
        ("--signals G1C,R1C", "not 'R1C'"),
        ("--spike soon", "--spike needs"),
        ("--spike 1,2,3,G99", "no satellite G99"),
        ("--slip 5", "--slip needs"),
        ("--clock-step 5,1,sideways", "--clock-step needs"),
        ("--clock-step 5,1e300", "--clock-step needs"),
        ("--start 1970-01-01", "--start must be"),
    ],
)
def test_bad_flags_get_one_line_and_leave_no_file(tmp_path, flags, cause):
    result = triblue("simulate", "--out", tmp_path / "out", *flags.split())
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert cause in result.stderr
    assert not list(tmp_path.iterdir())
