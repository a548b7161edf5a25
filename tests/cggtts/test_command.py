import pytest
from typer.testing import CliRunner

from tests.support.cggtts_text import TEXT
from tests.support.programs import triblue
from tests.support.simulated_tracks import POSITION_M, START
from triblue.cggtts.reader import read_cggtts
from triblue.cli.commands.cggtts import app
from triblue.config.settings import CggttsSettings, ReceiverSettings
from triblue.config.setup import Setup
from triblue.simulator import ClockStep, Scenario, SimulatedReceiver
from triblue_drivers.epoch import Epoch
from triblue_drivers.files.recording import Recording


def capture(path, epochs, **changes):
    receiver = SimulatedReceiver(Scenario(start=START, code_noise_m=0, multipath_m=0, **changes))
    path.write_bytes(b"".join(map(receiver.epoch_bytes, range(epochs))))
    return path


def test_write_takes_a_config_and_finds_a_clock_step_in_the_bytes(tmp_path):
    recording = capture(tmp_path / "rx.gps", 810, protocol="novatel", clock_steps=(ClockStep(607),))
    config = tmp_path / "lab.toml"
    config.write_text(
        f'[[receiver]]\nname = "a"\nsource = "/dev/null"\nclock = "external"\nposition = {list(POSITION_M)}\n'
        "[receiver.delays]\ninternal_ns = {G1C = 10.0, G2W = 10.0}\n"
        '[receiver.cggtts]\nlab = "Besançon"\n',
        "utf-8",
    )
    out = tmp_path / "out"
    done = triblue("cggtts", "write", recording, "--out", out, "--config", config, "--code", "TS02")
    assert done.stdout == f"{out}/GZTS0261.044: 1 track\n{out}/EZTS0261.044: 1 track\n"
    gps, galileo = (read_cggtts(out / f"{system}ZTS0261.044") for system in "GE")
    assert {(line.refsys_ns, line.length_s) for line in gps.lines if line.signal == "L3P"} == {(40.0, 780)}
    assert (gps.header.lab, gps.header.comments) == ("Besancon", "L3P from C1C and C2W")
    assert "no calibrated delay for E1C and E5Q" in galileo.header.comments
    assert "no calibrated delay for E1C and E5Q" in done.stderr
    assert triblue("cggtts", "check", "--strict", out).returncode == 0


@pytest.mark.parametrize(
    ("epochs", "options", "cause"),
    [
        (20, [], "no track of the BIPM schedule has 780 s"),
        (28, ["--mask", "89"], "above 89 degrees"),
        (28, ["--code", "../x"], "--code needs"),
        (28, ["--shortest", "5"], "--shortest must be"),
    ],
)
def test_write_says_why_there_is_nothing_to_write(tmp_path, epochs, options, cause):
    recording = capture(tmp_path / "rx.jps", epochs, rate_hz=1 / 30)
    done = triblue("cggtts", "write", recording, "--out", tmp_path / "out", *options)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_day_that_is_written_again_keeps_its_track_across_midnight(tmp_path):
    receiver = SimulatedReceiver(Scenario(start=START.midnight().plus(84_600), rate_hz=1 / 30))
    (recording := tmp_path / "rx.jps").write_bytes(b"".join(map(receiver.epoch_bytes, range(120))))
    flags = "cggtts", "write", recording, "--position", ",".join(map(str, POSITION_M)), "--out"
    triblue(*flags, tmp_path / "whole", "--cable-delay", 9)
    triblue(*flags, tmp_path / "again", "--cable-delay", 5)
    triblue(*flags, tmp_path / "again", "--cable-delay", 9, "--from", "2026-01-04", "--to", "2026-01-04")
    whole, again = (read_cggtts(tmp_path / name / "GZXX0161.044") for name in ("whole", "again"))
    assert (again.lines, again.lines[-1].sttime) == (whole.lines, "235000")
    assert read_cggtts(tmp_path / "again/GZXX0161.045").header.cable_ns == 5


def test_check_goes_through_every_file_and_exits_with_the_worst(tmp_path):
    warned, damaged, missing = (tmp_path / name for name in ("warned", "damaged", "missing"))
    warned.write_text(TEXT.replace("invented", "changed"))
    damaged.write_text(TEXT.replace("-302", "-303", 1))
    assert [triblue("cggtts", "check", warned, *flag).returncode for flag in ([], ["--strict"])] == [0, 1]
    assert triblue("cggtts", "check", damaged).returncode == 1
    done = triblue("cggtts", "check", missing, damaged)
    assert (done.returncode, done.stderr) == (2, f"{missing}: there is no such file or folder\n")
    finding, summary = done.stdout.splitlines()
    assert finding.startswith(f"{damaged}: line 20: error: the line is dropped: its checksum")
    assert summary == f"{damaged}: version 2E, 11 lines, 3 tracks, MJD 60258, E1 E5a, 1 error, 0 warnings"


def test_files_are_named_by_the_set_up_in_force_unless_a_flag_says_otherwise(tmp_path, monkeypatch):
    events = list(Recording(capture(tmp_path / "rx.jps", 62, rate_hz=1 / 30)))
    epochs_at = [at for at, event in enumerate(events) if isinstance(event, Epoch)]
    for at, code in (epochs_at[30], "02"), (0, "01"):
        cggtts = CggttsSettings(lab="RECORDED", lab_code="RC", receiver_code=code)
        events.insert(at, Setup.of(ReceiverSettings(position=POSITION_M, cggtts=cggtts)).recorded())
    monkeypatch.setattr("triblue.pipeline.recording.recorded_events", lambda *_: events)

    def written(out, *flags):
        CliRunner().invoke(app, ["cggtts", "write", str(tmp_path / "rx.jps"), "--out", str(out), *flags])
        return {path.name: read_cggtts(path).header.lab for path in out.glob("G*")}

    assert written(tmp_path / "a") == {"GZRC0161.044": "RECORDED", "GZRC0261.044": "RECORDED"}
    assert written(tmp_path / "b", "--code", "XX01", "--lab", "LAB") == {"GZXX0161.044": "LAB"}
