import csv
import gzip
import io
import subprocess

import georinex
import numpy as np
import pytest
from msgspec import to_builtins

from tests.support.data import real
from tests.support.programs import need, triblue
from tests.support.reference_rinex import disagreements, observations, read_reference
from tests.support.rinex_text import Read, epoch, gps_file, header
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.epoch import SLIP, Epoch
from triblue_drivers.events import AntennaPosition
from triblue_drivers.files.export import rinex_text
from triblue_drivers.files.recording import Recording, read_navigation
from triblue_drivers.files.thinning import Thinner
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.rinex.fields import write_fields
from triblue_drivers.rinex.navigation_writer import identity
from triblue_drivers.rinex.writer import Station
from triblue_drivers.signals import MILLISECOND_M

COLUMNS = "gps_week,gps_tow_s,sat,signal,pseudorange_m,phase_cyc,doppler_hz,cn0_dbhz,"
CAPTURE = "raw/ubx/f9p_qzsl6_nav.ubx"


def epochs_of(path):
    return [event for event in Recording(path) if isinstance(event, Epoch)]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("decode") / "out.obs"
    assert triblue("decode", real(CAPTURE), "--format", "rinex", "--out", path).returncode == 0
    return path


def test_csv_loses_nothing():
    result = triblue("decode", real(CAPTURE))
    assert result.stdout.startswith(COLUMNS)
    assert "nan" not in result.stdout
    rows, epochs = list(csv.DictReader(io.StringIO(result.stdout))), epochs_of(real(CAPTURE))
    assert [(int(r["gps_week"]), float(r["gps_tow_s"]), r["sat"], r["signal"]) for r in rows] == [
        (*e.time, sat, signal) for e in epochs for sat, signal in zip(e.sat, e.signal, strict=True)
    ]
    for name in "pseudorange_m", "phase_cyc", "doppler_hz", "cn0_dbhz", "frequency_hz":
        expected = np.concatenate([getattr(epoch, name) for epoch in epochs])
        np.testing.assert_array_equal([float(row[name] or "nan") for row in rows], expected)


def test_rinex_is_read_back_with_flags_and_channels(written):
    for ours, back in zip(epochs_of(real(CAPTURE)), epochs_of(written), strict=True):
        assert back.time.since(ours.time) == pytest.approx(0, abs=1e-7)
        np.testing.assert_array_equal(back.frequency_hz, ours.frequency_hz)
        np.testing.assert_allclose(back.phase_cyc, ours.phase_cyc, rtol=0, atol=0.00051)
        np.testing.assert_array_equal(back.flags, np.where(np.isnan(ours.phase_cyc), 0, ours.flags & 3))


@pytest.mark.filterwarnings("ignore")
def test_georinex_reads_it_back(written):
    theirs, epochs = georinex.load(written), epochs_of(real(CAPTURE))
    assert len(theirs.time) == len(epochs)
    last = epochs[-1]
    for kind, column in zip("CL", (last.pseudorange_m, last.phase_cyc), strict=True):
        back = [
            theirs[kind + signal].sel(sv=sat)[-1] for sat, signal in zip(last.sat, last.signal, strict=True)
        ]
        np.testing.assert_allclose(np.array(back), column, rtol=0, atol=0.00051)


def test_rtklib_reads_it_back(written, tmp_path):
    again = tmp_path / "again.obs"
    command = [need("convbin", "rtklib"), "-r", "rinex", "-v", "3.04", "-od", "-os", "-f", "5", "-o", again]
    subprocess.run([*command, written], check=True, capture_output=True, cwd=tmp_path)
    (packed := tmp_path / "again.gz").write_bytes(gzip.compress(again.read_bytes()))
    ours = observations(epochs_of(real(CAPTURE)))
    assert len(ours) > 5000
    assert not disagreements(read_reference(packed), {key: value for key, value in ours.items() if value})


@pytest.mark.parametrize("fixed", [True, False])
def test_a_receivers_own_fix_does_not_come_back_as_an_entered_position(tmp_path, fixed):
    position = AntennaPosition((3_970_000.0, 1_020_000.0, 4_870_000.0), fixed)
    text = "".join(rinex_text([position, *Read(tmp_path, gps_file()).epochs], Station("TEST")))
    assert Read(tmp_path, text).of(AntennaPosition) == [position]


def test_with_a_counter_the_rinex_is_of_the_labs_clock(tmp_path):
    capture, logs, tied = tmp_path / "capture.ubx", tmp_path / "logs", tmp_path / "tied.obs"
    triblue("simulate", "--protocol", "ubx", "--duration", "130", "--counter", logs, "--out", capture)
    flags = "--format", "rinex", "--interval", "30", "--out", tied
    assert triblue("decode", capture, "--counter", logs, *flags).returncode == 0
    assert "tied to the lab clock" in tied.read_text()
    own = {round(each.time.tow_s): each for each in epochs_of(capture)}
    moved_ms = [each.time.since(own[round(each.time.tow_s)].time) * 1000 for each in epochs_of(tied)]
    longer_ms = [
        (each.pseudorange_m[0] - own[round(each.time.tow_s)].pseudorange_m[0]) / MILLISECOND_M
        for each in epochs_of(tied)
    ]
    assert np.ptp(moved_ms) > 0.01  # the crystal drifts
    assert longer_ms == pytest.approx(moved_ms, abs=1e-4)


def test_values_at_the_edge_of_the_format(tmp_path):
    first, second = Read(tmp_path, gps_file([0, 1])).epochs
    first.time, second.time = GpsTime(2312, 604_799.999_999_99), GpsTime(2313, 1.0)
    second.phase_cyc = second.phase_cyc + 1.2e10
    one, two = Read(tmp_path, "".join(rinex_text([first, second], Station("Plzeň\n")))).epochs
    assert one.time == GpsTime(2313, 0.0)
    np.testing.assert_allclose(two.phase_cyc, second.phase_cyc % 1e9, rtol=0, atol=0.001)
    assert (two.flags == SLIP).all()


@pytest.mark.parametrize("way", ["same name", "symbolic link", "hard link", "folder", "stdin"])
def test_out_never_destroys_the_input(tmp_path, way):
    (source := tmp_path / "in.obs").write_text(gps_file())
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    out = tmp_path / {"symbolic link": "soft", "hard link": "hard"}.get(way, "in.obs")
    with source.open() as stdin:
        given = {"folder": tmp_path, "stdin": "/dev/stdin"}.get(way, source)
        result = triblue("decode", given, "--format", "rinex", "--out", out, stdin=stdin)
    assert (result.returncode, source.read_text()) == (2, gps_file())
    assert "would be overwritten" in result.stderr


def test_a_refused_file_leaves_an_earlier_result(tmp_path):
    (source := tmp_path / "in").write_text("no observations")
    (out := tmp_path / "out.csv").write_text("earlier")
    result = triblue("decode", source, "--out", out)
    assert (result.returncode, len(result.stderr.splitlines()), out.read_text()) == (2, 1, "earlier")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out.csv"]


def test_a_cut_file_on_stdin_gives_its_rows_and_a_warning():
    result = triblue("decode", "/dev/stdin", input=gps_file()[:-5])
    assert (result.returncode, len(result.stdout.splitlines())) == (0, 1 + 9 * 6)
    assert "is cut short" in result.stderr


def test_fields_are_written_as_printf_writes_them():
    random = np.random.default_rng(1)
    values = random.choice([-1, 1], 5000) * 10 ** random.uniform(-2.9, 8.9, 5000)
    values = (
        np.append(values, [0, 0.9996, 99.9996, 100, 1e6, 9_999_999_998.5, -999_999_998.5]).round(4) + 1e-5
    )
    locks = random.integers(0, 4, len(values)).astype(np.uint8)
    wanted = "".join(f"{value:14.3f}{lock or ' '} " for value, lock in zip(values, locks, strict=True))
    assert write_fields(values, locks).tobytes().decode() == wanted
    assert not write_fields(np.array([np.nan, 1e10, -1e9, -np.inf]), np.ones(4, np.uint8)).tobytes().strip()


@pytest.mark.parametrize(
    ("given_s", "kept_s"),
    [
        (range(25, 65), [30, 60]),
        ([n - 0.003 for n in range(25, 65)], [29.997, 59.997]),
        ([28, 29, 31, 32, 59, 60], [60]),
        ([n + 0.5 for n in range(25, 65)], [30.5, 60.5]),
        ([0, 60, 120], [0, 60, 120]),
    ],
    ids=["whole seconds", "early tags", "a lost epoch", "half seconds", "a longer interval"],
)
def test_an_interval_keeps_the_epochs_at_its_multiples(tmp_path, given_s, kept_s):
    kept = filter(None, map(Thinner(30).take, Read(tmp_path, gps_file(given_s)).epochs))
    assert [round(each.time.tow_s % 86_400, 3) for each in kept] == kept_s


def test_an_interval_keeps_the_slips_between_its_epochs(tmp_path):
    phases = [1e8, (1e8, "1"), None, 1e8, 1e8, 1e8, 1e8]
    text = header() + "".join(epoch(15 * n, {"G01": [2e7, phase]}) for n, phase in enumerate(phases))
    kept = filter(None, map(Thinner(30).take, Read(tmp_path, text).epochs))
    assert [int(each.flags[0]) for each in kept] == [0, 0, SLIP, 0]


def test_the_navigation_file_is_read_back_by_triblue_and_by_rtklib(tmp_path):
    name = "raw/novatel/oem729_rangecmp.gps"
    observations, navigation = tmp_path / "out.obs", tmp_path / "out.nav"
    flags = "--format", "rinex", "--out", observations, "--nav-out", navigation, "--interval", "10"
    assert triblue("decode", real(name), *flags).returncode == 0
    assert {round(each.time.tow_s) % 10 for each in epochs_of(observations)} == {0}
    sent, back = (
        {identity(each): to_builtins(each) for each in read_navigation([path]) if isinstance(each, Ephemeris)}
        for path in (real(name), navigation)
    )
    assert back.keys() == sent.keys()
    assert {sat[0] for sat, *_ in sent} == set("GRECJI")
    for key, fields in sent.items():
        for field, value in fields.items():
            read = back[key][field]
            assert read == value or read == pytest.approx(value, rel=1e-12, abs=0), (key, field)
    # Each system's records must give the same position by themselves.
    positions_m = []
    for system_bit in 1, 4, 8, 32:
        (options := tmp_path / "options").write_text(f"pos1-navsys={system_bit}")
        command = [need("rnx2rtkp", "rtklib"), "-k", options, "-p", "0", "-e", observations, navigation]
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
        positions_m.append(np.array(lines[-1].split()[2:5], float))
    assert np.ptp(positions_m, axis=0).max() < 30


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--interval", "0"], "--interval must be"),
        (["--interval", "nan"], "--interval must be"),
        (["--interval", "3600"], "no epoch falls on"),
        (["--out", "{folder}/same", "--nav-out", "{folder}/same"], "both name"),
        (["--nav-out", "{folder}/in"], "would be overwritten"),
        (["--nav-out", "{folder}/nav"], "holds no ephemeris"),
    ],
)
def test_flags_that_make_no_sense_are_refused(tmp_path, flags, cause):
    (source := tmp_path / "in").write_text(gps_file(range(1, 5)))
    result = triblue("decode", source, *(flag.format(folder=tmp_path) for flag in flags))
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert cause in result.stderr
    assert list(tmp_path.iterdir()) == [source]
