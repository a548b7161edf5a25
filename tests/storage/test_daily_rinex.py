import os
import subprocess
import time

import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.data import real
from tests.support.decoding import fed, of_kind
from tests.support.programs import need, triblue
from triblue.settings import ArchiveSettings, CounterSettings, ReceiverSettings, RinexSettings
from triblue.simulator.receiver import SimulatedReceiver
from triblue.simulator.scenario import Scenario
from triblue.storage import daily_rinex
from triblue.storage.daily_rinex import DailyRinex, station_name
from triblue_drivers.ephemeris import Ephemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition, Notice, ReceiverInfo
from triblue_drivers.files.recording import Recording, read_navigation
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.rinex.navigation_writer import identity

SETTINGS = ReceiverSettings(name="time")
START = GpsTime(2400, 86_400 - 600.0)  # ten minutes before the end of 2026-01-04
SUNDAY, MONDAY = (f"TIME00XXX_R_2026{day}0000_01D_" for day in ("004", "005"))
HERE = (3_970_000.0, 1_020_000.0, 4_870_000.0)


@pytest.fixture(scope="module")
def events():
    """Twenty minutes around midnight, every 10 s."""
    receiver = SimulatedReceiver(Scenario(protocol="greis", rate_hz=0.1, start=START))
    return fed(*(receiver.epoch_bytes(index) for index in range(120)))[1]


def run(folder, events, settings=SETTINGS, archive=None, every=7):
    rinex = DailyRinex(folder, settings, archive or ArchiveSettings())
    for count, event in enumerate(events):
        rinex.add(event)
        if count % every == 0:
            rinex.write()
    rinex.write()
    return rinex


def contents(folder):
    """Without the time of writing."""
    return {
        path.name: [line for line in path.read_text().splitlines() if not line.endswith("/ DATE")]
        for path in folder.iterdir()
    }


def times_s(path):
    events = list(Recording(path))
    assert not of_kind(Notice, events)
    return [round(epoch.time.since(START)) for epoch in of_kind(Epoch, events)]


def at_epoch(events, number):
    return [at for at, event in enumerate(events) if isinstance(event, Epoch)][number]


def test_each_day_gets_its_pair_with_long_names(tmp_path, events):
    run(tmp_path, events)
    assert sorted(contents(tmp_path)) == [
        day + end for day in (SUNDAY, MONDAY) for end in ("30S_MO.rnx", "MN.rnx")
    ]
    assert times_s(tmp_path / f"{SUNDAY}30S_MO.rnx") == list(range(0, 600, 30))
    assert times_s(tmp_path / f"{MONDAY}30S_MO.rnx") == list(range(600, 1200, 30))
    for day in SUNDAY, MONDAY:
        navigation = read_navigation([tmp_path / f"{day}MN.rnx"])
        assert len(of_kind(Klobuchar, navigation)) == 1
        assert {each.sat for each in of_kind(Ephemeris, navigation)} >= set(of_kind(Epoch, events)[59].sat)


@pytest.mark.parametrize(
    ("restart", "damage"), [(20, b""), (20, "cut"), (59, b"> 2026 01"), (90, b"\0" * 500)]
)
def test_a_restart_or_a_power_cut_leaves_the_files_of_an_unbroken_run(tmp_path, events, restart, damage):
    run(tmp_path / "whole", events)
    run(broken := tmp_path / "broken", events[: at_epoch(events, restart)])
    for path in sorted(broken.iterdir())[-2:]:
        path.write_bytes(path.read_bytes()[:-100] if damage == "cut" else path.read_bytes() + damage)
    # A receiver tells its ephemerides again, and the last epochs come twice.
    broadcasts = of_kind(
        Ephemeris | Klobuchar | ReceiverInfo | AntennaPosition, events[: at_epoch(events, restart)]
    )
    run(broken, broadcasts + events[at_epoch(events, restart - 3) :])
    whole, found = contents(tmp_path / "whole"), contents(broken)
    # Sunday's file may also have what came between its last epoch and Monday's first.
    sunday = found.pop(f"{SUNDAY}MN.rnx")
    assert sunday == whole.pop(f"{SUNDAY}MN.rnx")[: len(sunday)]
    assert len(sunday) > 100
    assert found == whole


def test_after_a_restart_the_new_day_takes_its_navigation_from_the_day_before(tmp_path, events):
    run(tmp_path, events[: at_epoch(events, 59)])
    run(tmp_path, of_kind(Epoch, events)[60:])
    sunday, monday = (read_navigation([tmp_path / f"{day}MN.rnx"]) for day in (SUNDAY, MONDAY))
    assert monday == sunday


def test_a_signal_that_appears_later_joins_the_same_file(tmp_path, events):
    def only(epoch, signal):
        rows = (epoch.signal == signal) & np.char.startswith(epoch.sat, "G")
        return Epoch(epoch.time, *(getattr(epoch, name)[rows] for name in Epoch.__slots__[1:]))

    epochs = of_kind(Epoch, events)[:60:3]
    given = [only(each, "2W") for each in epochs[:10]] + epochs[10:]
    run(tmp_path, given[:10])
    run(tmp_path, given[10:])
    for ours, back in zip(given, of_kind(Epoch, Recording(tmp_path / f"{SUNDAY}30S_MO.rnx")), strict=True):
        assert back.key.tolist() == ours.key.tolist()
        np.testing.assert_allclose(back.pseudorange_m, ours.pseudorange_m, rtol=0, atol=0.00051)


@pytest.mark.parametrize(
    ("told", "change", "files"),
    [
        (ReceiverInfo(model="B"), {}, 2),
        (ReceiverInfo(model="A", serial_number="7"), {}, 1),
        (ReceiverInfo(), {}, 1),
        (ReceiverInfo(), {"position": (HERE[0] + 5, *HERE[1:])}, 2),
        (ReceiverInfo(), {"rinex": RinexSettings(observer="Jiří")}, 1),
        (ReceiverInfo(), {"counter": CounterSettings(source="/dev/ticc")}, 2),
    ],
    ids=["receiver", "serial number told", "nothing told", "position", "observer", "counter"],
)
def test_other_equipment_begins_a_new_file(tmp_path, events, told, change, files):
    epochs = of_kind(Epoch, events)
    run(tmp_path, [ReceiverInfo(model="A"), AntennaPosition(HERE, fixed=True), *epochs[:30]])
    run(tmp_path, [told, *epochs[30:60]], replace(SETTINGS, **change))
    paths = sorted(tmp_path.iterdir())
    assert [each.name[12:23] for each in paths] == ["20260040000", "20260042355"][:files]
    assert [time_s for path in paths for time_s in times_s(path)] == list(range(0, 600, 30))
    first = list(Recording(paths[0]))
    assert of_kind(ReceiverInfo, first)[-1].model == "A"
    assert of_kind(AntennaPosition, first)[-1].ecef_m == pytest.approx(HERE)


def test_without_an_entered_position_the_header_follows_the_mean_of_the_fixes(tmp_path, events):
    def fix(error_m):
        return AntennaPosition((HERE[0] + error_m, *HERE[1:]), fixed=False)

    stream = [each for epoch in of_kind(Epoch, events)[:60] for each in (fix(4), epoch, fix(-4))]
    run(tmp_path, stream)
    (position,) = of_kind(AntennaPosition, Recording(tmp_path))
    assert (position.ecef_m, position.fixed) == (pytest.approx(HERE, abs=0.3, rel=0), False)


def test_a_header_that_somebody_edited_is_left_alone(tmp_path, events):
    epochs = of_kind(Epoch, events)
    run(tmp_path, epochs[:30])
    (path,) = tmp_path.iterdir()
    path.write_text(
        edited := path.read_text().replace("0.0000" + " " * 18 + "ANT", "0.2500" + " " * 18 + "ANT")
    )
    run(tmp_path, epochs[30:60])
    assert (path.read_text(), len(list(tmp_path.iterdir()))) == (edited, 2)


def test_a_new_ionosphere_model_is_marked_with_its_hour(tmp_path, events):
    (old,) = of_kind(Klobuchar, events)
    new, epoch = replace(old, alpha=(2e-8, 0.0, 0.0, 0.0)), of_kind(Epoch, events)[0]
    earlier = Epoch(epoch.time.plus(-7200), *(getattr(epoch, name) for name in Epoch.__slots__[1:]))
    run(tmp_path, [old, *of_kind(Ephemeris, events), earlier])
    run(tmp_path, [new, epoch])
    models = of_kind(Klobuchar, read_navigation([tmp_path / f"{SUNDAY}MN.rnx"]))
    assert [each.alpha[0] for each in models] == pytest.approx([old.alpha[0], 2e-8], rel=1e-4)
    assert models[0].since <= earlier.time
    assert models[1].since == GpsTime(2400, 23 * 3600)


def test_nothing_is_lost_while_the_disk_is_full(tmp_path, events, monkeypatch):
    def full(_):
        raise OSError("full")

    run(tmp_path / "whole", events)
    rinex = run(tmp_path / "full", events[: at_epoch(events, 30)])
    with monkeypatch.context() as patch:
        patch.setattr(daily_rinex, "check_space", full)
        for event in events[at_epoch(events, 30) :]:
            rinex.add(event)
        with pytest.raises(OSError, match="full"):
            rinex.write()
    rinex.write()
    assert times_s(tmp_path / "full") == times_s(tmp_path / "whole")


@pytest.mark.parametrize("cap", [{"max_size_mb": 0.01}, {"max_age_days": 1}])
def test_old_days_go_at_the_cap_and_other_files_stay(tmp_path, events, cap):
    run(tmp_path, events[: at_epoch(events, 60)])
    (tmp_path / "notes.rnx").write_text("mine")
    for path in tmp_path.iterdir():
        os.utime(path, (0, time.time() - 2 * 86_400))
    run(tmp_path, events, archive=ArchiveSettings(**cap), every=10**6)
    assert sorted(contents(tmp_path)) == [f"{MONDAY}30S_MO.rnx", f"{MONDAY}MN.rnx", "notes.rnx"]


def test_receivers_with_alike_names_get_different_files():
    names = [station_name(ReceiverSettings(name=name)) for name in ("ublox-1", "ublox-2", "rx")]
    assert names == ["UBL100XXX", "UBL200XXX", "RXXX00XXX"]


def test_a_real_days_pair_gives_rtklib_a_position_and_cggtts_the_tracks_of_the_capture(tmp_path):
    capture = real("raw/greis/alpha_14h.jps")
    events = list(Recording(capture))
    run(folder := tmp_path / "rinex", events, every=200)
    observations, navigation = sorted(folder.glob("*2015204*"))
    fix_m = of_kind(AntennaPosition, events)[-1].ecef_m
    command = [need("rnx2rtkp", "rtklib"), "-p", "0", "-e", "-ti", "600", observations, navigation]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    positions_m = np.array([line.split()[2:5] for line in lines if not line.startswith("%")], float)
    assert len(positions_m) > 80
    assert np.linalg.norm(np.median(positions_m, axis=0) - fix_m) < 20  # without a model of the atmosphere
    written = set(map(identity, of_kind(Ephemeris, read_navigation([folder]))))
    assert written >= {identity(each) for each in of_kind(Ephemeris, events) if each.toe.week == 1854}

    def tracks(name, *source):
        position = ",".join(map(str, fix_m))
        result = triblue("cggtts", "write", *source, "--position", position, "--out", tmp_path / name)
        assert result.returncode == 0, result.stderr
        rows = [line.split() for line in (tmp_path / name / "GZXX0157.226").read_text().splitlines()[19:]]
        return {(row[0], row[3], row[-2]): (row[12], int(row[9])) for row in rows}

    ours, wanted = tracks("pair", observations, "--nav", navigation), tracks("capture", capture)
    assert len(wanted) > 400
    assert ours.keys() == wanted.keys()
    # A file holds a satellite's new upload before it was broadcast, so a few tracks use another issue.
    same_issue = [key for key in wanted if ours[key][0] == wanted[key][0]]
    assert len(same_issue) > 0.97 * len(wanted)
    assert max(abs(ours[key][1] - wanted[key][1]) for key in same_issue) <= 1  # the last digit, 0.1 ns
