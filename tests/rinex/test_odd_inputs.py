"""A record under another satellite's name, a capture of navigation pages alone, and a folder too deep."""

import subprocess

import pytest
from msgspec.structs import replace

from tests.support.data import real
from tests.support.programs import triblue
from triblue.daemon.sources.folder.listing import Listing
from triblue.geometry.store import EphemerisStore
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.files.plan import files_in
from triblue_drivers.files.recording import read_navigation
from triblue_drivers.signals import satellite_id


@pytest.fixture(scope="module")
def records():
    events = read_navigation([real("rinex/nya1-2024-124/NYA100NOR_S_20241240000_01D_GN.rnx.gz")])
    return [each for each in events if isinstance(each, Ephemeris) and each.sat in ("G05", "G07")]


def chosen(records, times_s):
    store = EphemerisStore()
    for record in records:
        store.add(record, 0.0)
    return [store.choose(satellite_id(sat), time_s) for sat in ("G05", "G07") for time_s in times_s]


def test_a_copy_under_another_name_changes_no_choice(records):
    times_s = [records[0].toe.total_s() + 1800 * step for step in range(48)]
    right = chosen(records, times_s)
    for record in (each for each in records if each.sat == "G07"):
        copy = replace(record, sat="G05")
        assert chosen([*records, copy], times_s) == chosen([copy, *records], times_s) == right


def test_a_renamed_record_is_never_used(records):
    for record in (each for each in records if each.sat == "G07"):
        renamed = replace(record, sat="G05")
        others = [each for each in records if each is not record]
        assert chosen([*others, renamed], [record.toe.total_s() - 1])[0].ephemeris != renamed


def test_a_copy_that_nothing_can_judge_gives_a_reason(records):
    record = next(each for each in records if each.sat == "G07")
    for choice in chosen([record, replace(record, sat="G05")], [record.toe.total_s()]):
        assert (choice.ephemeris, choice.reason) == (None, "the ephemeris may be another satellite's")


def test_a_capture_of_sfrbx_alone_is_dated_by_the_observations(tmp_path):
    capture = real("raw/ubx/f9p_75s_nav.ubx")
    data, pages, at = capture.read_bytes(), b"", 0
    while (at := data.find(b"\xb5\x62\x02\x13", at)) >= 0:
        end = at + 8 + int.from_bytes(data[at + 4 : at + 6], "little")
        pages, at = pages + data[at:end], end
    (tmp_path / "pages.ubx").write_bytes(pages)
    whole, alone = (
        {each for each in read_navigation([path], observations=capture) if isinstance(each, Ephemeris)}
        for path in (capture, tmp_path / "pages.ubx")
    )
    assert alone == whole
    assert len(whole) >= 20


@pytest.fixture
def deep(tmp_path):
    folder = tmp_path / "deep"
    subprocess.run(["mkdir", "-p", f"{folder}{'/a' * 1500}"], check=True)
    yield folder
    subprocess.run(["rm", "-r", folder], check=True)  # Python's own removal would recurse too deep


def test_a_folder_that_is_too_deep_is_refused(deep):
    for command in ("survey", deep), ("compare", deep, deep), ("cggtts", "check", deep):
        done = triblue(*command)
        assert (done.returncode, done.stderr.count("\n")) == (2, 1)
        assert "more than 32 levels" in done.stderr
    with pytest.raises(OSError, match="more than 32 levels"):
        Listing(deep, set()).look()


def test_a_folder_at_the_limit_is_read(tmp_path):
    file = tmp_path.joinpath(*"a" * 32, "file")
    file.parent.mkdir(parents=True)
    file.touch()
    listing = Listing(tmp_path, set())
    assert (files_in(tmp_path), len(listing.look())) == ([file], 1)
