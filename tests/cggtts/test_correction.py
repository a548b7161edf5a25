"""Finished tracks with other delays or another position, against tracks that were made with them."""

import json
import re
from functools import cache
from itertools import chain

import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.cggtts_text import HEADER, LINES, TEXT
from tests.support.data import real
from tests.support.programs import triblue
from triblue.cggtts.correction import GivenValues, corrected
from triblue.cggtts.day_files import write_days
from triblue.cggtts.model import CggttsFile
from triblue.cggtts.reader import parse_cggtts, read_cggtts
from triblue.config.settings import DelaySettings, ReceiverSettings
from triblue.pipeline.recorded_tracks import recorded_tracks
from triblue.studies.compare.side import cggtts_files, read_side
from triblue_drivers.epoch import Epoch
from triblue_drivers.errors import InputError
from triblue_drivers.files.recording import Recording

ESBC_M = (3582105.291, 532589.731, 5232754.805)
OLD = DelaySettings(internal_ns={"G1W": 10.0, "G2W": 12.0, "E1C": 9.0}, cable_ns=100.0, reference_ns=5.0)
NEW = DelaySettings(
    internal_ns={"G1C": 33.5, "G1W": 32.9, "G2W": 25.8, "E1C": 34.6, "E5Q": 25.6, "C2I": 20.0, "C6I": 14.0},
    cable_ns=155.2,
    reference_ns=12.3,
)
VALUES = "refsv_ns", "refsys_ns", "mdio_ns", "msio_ns"


@cache
def first_hour():
    events, epochs = [], 0
    for event in Recording(real("rinex/esbc-2020-177")):
        events.append(event)
        if (epochs := epochs + isinstance(event, Epoch)) == 120:
            break
    return events


def made(folder, delays, position=ESBC_M):
    settings = ReceiverSettings(position=position, delays=delays)
    list(write_days(folder, settings.cggtts, recorded_tracks(first_hour(), settings)))
    return sorted(folder.iterdir())


def shifts_ns(before, after, name):
    """By signal: the distinct changes."""
    found = {}
    for old, new in zip(before.lines, after.lines, strict=True):
        if getattr(old, name) is not None:
            found.setdefault(old.signal, set()).add(round(getattr(new, name) - getattr(old, name), 3))
    return found


def given(**delays):
    return GivenValues.of(ReceiverSettings(delays=DelaySettings(**delays)))


def test_corrected_files_are_those_made_with_the_delays(tmp_path):
    made(tmp_path / "old", OLD)
    flags = [f"--delay={name}={delay_ns}" for name, delay_ns in NEW.internal_ns.items()]
    flags += ["--cable-delay=155.2", "--ref-delay=12.3"]
    done = triblue("cggtts", "write", tmp_path / "old", "--out", tmp_path / "new", *flags)
    assert "CAB DLY 100 ns by 155.2 ns" in done.stdout
    paths = made(tmp_path / "direct", NEW)
    assert len(paths) >= 2
    for path in paths:
        direct, copy = read_cggtts(path), read_cggtts(tmp_path / "new" / path.name)
        assert copy.findings == []
        assert copy.header.calibration() == direct.header.calibration()
        assert set(copy.header.comments.split("; ")) == set(direct.header.comments.split("; "))
        for name in VALUES:
            assert max(map(abs, chain(*shifts_ns(direct, copy, name).values()))) <= 0.1, (path.name, name)


def test_a_corrected_position_gives_the_tracks_made_there(tmp_path):
    moved_m = tuple(np.add(ESBC_M, (5.0, -6.0, 6.0)).tolist())
    side = read_side(made(tmp_path / "old", OLD), ReceiverSettings(position=moved_m))
    direct = read_side(made(tmp_path / "direct", OLD, moved_m))
    errors_ns = [side.lines[key].refsys_ns - line.refsys_ns for key, line in direct.lines.items()]
    assert side.position_m == pytest.approx(moved_m)
    assert np.abs(errors_ns).max() < 0.2
    with pytest.raises(InputError, match="by 10 m at most"):
        read_side(cggtts_files(tmp_path / "old"), ReceiverSettings(position=(ESBC_M[0] + 11, *ESBC_M[1:])))


@pytest.mark.parametrize(
    ("name", "flags", "refsys_ns", "mdio_ns", "msio_ns"),
    [
        ("gtr51/GZGTR560.258", "--delay G2W=27.8", {"L2P": -2.0}, {}, {"L1C": -3.1, "L2P": -5.1}),
        (
            "gtr51/EZGTR60.258",
            "--cable-delay 0",
            dict.fromkeys(("E1", "E5", "E5a", "E5b"), 155.2),
            {},
            {"E1": 0},
        ),
        ("polarx5tr-ugr/GZUG0060.600", "--delay G1W=10", {"L3P": -25.5}, {"L3P": 15.5}, {"L3P": 15.5}),
        ("polarx5tr-ugr/EZUG0060.600", "--delay E5Q=10", {"L3E": 12.6}, {"L3E": -12.6}, {"L3E": -12.6}),
        ("pair-v01-nmia/javad/57490.cctf", "--delay G1C=50 --ref-delay 70", {"L1C": -2.4}, {}, {"L1C": 0}),
    ],
)
def test_other_programs_files_are_corrected(tmp_path, name, flags, refsys_ns, mdio_ns, msio_ns):
    source = real(f"cggtts/{name}")
    done = triblue("cggtts", "write", source, "--out", tmp_path, *flags.split())
    assert done.returncode == 0, done.stderr
    before, after = read_cggtts(source), read_cggtts(tmp_path / source.name)
    assert not [each for each in after.findings if "sum" in each.message]
    assert (after.header.version, after.header.receiver) == (before.header.version, before.header.receiver)
    for column, expected in ("refsys_ns", refsys_ns), ("refsv_ns", refsys_ns), ("mdio_ns", mdio_ns):
        found = shifts_ns(before, after, column)
        assert found == {code: {expected.get(code, 0)} for code in found}
    assert all(shifts_ns(before, after, "msio_ns")[code] == {each} for code, each in msio_ns.items())


@pytest.mark.parametrize("key", ["CAB DLY", "REF DLY"])
def test_a_cable_delay_that_cannot_be_read_is_not_replaced_as_if_it_were_zero(key):
    file = parse_cggtts(re.sub(f"{key} =.*", f"{key} = 155,2 ns", TEXT))
    assert corrected(file, given()).file == file
    with pytest.raises(InputError, match=f"its {key} cannot be read"):
        corrected(file, given(cable_ns=50.0, reference_ns=1.0))


@pytest.mark.parametrize(("kind", "reference_ns", "shift_ns"), [("SYS", -3.0, -20.4), ("TOT", None, -19.4)])
def test_a_sum_of_delays_is_replaced_only_as_a_whole(kind, reference_ns, shift_ns):
    header = replace(HEADER, delay_kind=kind, cable_ns=None, reference_ns=reference_ns)
    file = CggttsFile(header, LINES, [])
    for part in given(cable_ns=50.0), given(internal_ns={"E1C": 5.0, "E5Q": 5.0}):
        with pytest.raises(InputError, match=f"{kind} DLY is a sum"):
            corrected(file, part)
    whole = given(internal_ns={"E1C": 5.0, "E5Q": 5.0}, cable_ns=50.0, reference_ns=reference_ns or 1.0)
    assert shifts_ns(file, corrected(file, whole).file, "refsys_ns")["E1"] == {shift_ns}


def test_the_reference_delay_beside_a_system_delay_is_replaced_alone():
    file = CggttsFile(replace(HEADER, delay_kind="SYS", cable_ns=None), LINES, [])
    after = corrected(file, given(reference_ns=2.0)).file
    assert (after.header.delay_kind, shifts_ns(file, after, "refsys_ns")["E1"]) == ("SYS", {5.0})


def test_a_side_has_the_evidence_of_its_corrected_headers_and_names_an_unused_delay():
    paths = [real("cggtts/polarx5tr-ugr/EZUG0060.600")]
    assert read_side(paths).evidence("E").calibrated == ()
    side = read_side(paths, ReceiverSettings(delays=DelaySettings(internal_ns={"E1C": 30.0, "E5Q": 28.0})))
    assert {"E1C", "E5Q"} <= set(side.evidence("E").calibrated)
    assert "INT DLY 0 ns (Galileo E1) by INT DLY 30 ns" in side.corrections[0]
    side = read_side(paths, ReceiverSettings(delays=DelaySettings(internal_ns={"E7Q": 30.0})))
    assert "E7Q is not used" in side.warnings[0]


@pytest.mark.parametrize(
    ("out", "flags", "cause"),
    [
        ("in", "--cable-delay 5", "among their originals"),
        ("in/new", "--cable-delay 5", "among their originals"),
        ("new", "", "no value differs"),
        ("new", "--delay G1C=5", "G1C is not used"),
        ("new", "--cable-delay 5 --mask 20", "only a recording takes --mask"),
        ("new", "--position 3967001,1022500,4872650.5", "by 0.1 m at most"),
    ],
)
def test_write_refuses_what_it_cannot_correct(tmp_path, out, flags, cause):
    (tmp_path / "in").mkdir()
    (source := tmp_path / "in/EZTS0160.258").write_text(TEXT)
    done = triblue("cggtts", "write", source.parent, "--out", tmp_path / out, *flags.split())
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [source]
    assert source.read_text() == TEXT


def test_an_earlier_correction_is_superseded_and_not_read_as_current(tmp_path):
    (source := tmp_path / "EZTS0160.258").write_text(TEXT)
    for cable_ns in "5", "6":
        triblue("cggtts", "write", source, "--out", tmp_path / "new", "--cable-delay", cable_ns)
    assert read_cggtts(tmp_path / "new/EZTS0160.258.superseded-1").header.cable_ns == 5
    assert [read_cggtts(path).header.cable_ns for path in cggtts_files(tmp_path / "new")] == [6]
    assert "superseded" not in triblue("cggtts", "check", tmp_path / "new").stdout.replace(str(tmp_path), "")


def test_compare_and_calibrate_take_the_delays_given_for_a_cggtts_side():
    path = real("cggtts/gtr51/GZGTR560.258")
    flags = "--cable-delay", "0", "--ref-delay", "A:2", "--delay", "B:G2W=30.8"
    done = triblue("compare", path, path, *flags, "--json")
    means_ns = {each["name"]: each["mean_ns"] for each in json.loads(done.stdout)["results"]}
    assert (means_ns["L1C"], means_ns["L2P"]) == pytest.approx((2.0, 7.0), abs=1e-3)
    assert "CAB DLY 155.2 ns by 0 ns" in done.stdout
    done = triblue("calibrate", path, path, "--cable-delay", "B:150.2", "--delay", "B:G1W=1", "--json")
    found = json.loads(done.stdout)
    assert (found["internal_ns"]["G1W"], found["cable_ns"]) == pytest.approx((37.9, 150.2), abs=1e-3)
    assert "CAB DLY 155.2 ns by 150.2 ns" in done.stderr
