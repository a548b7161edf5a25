import os
import subprocess

import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.data import real
from tests.support.decoding import fed, of_kind
from tests.support.programs import need, triblue
from triblue.config.settings import ReceiverSettings, RinexSettings, station_name
from triblue.simulator.receiver import SimulatedReceiver
from triblue.simulator.scenario import Scenario
from triblue.storage import daily_rinex
from triblue.storage.daily_rinex import DailyRinex
from triblue_drivers.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition, Notice, ReceiverInfo, RecordedSetup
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


def run(folder, events, settings=SETTINGS, every=7):
    rinex = DailyRinex(folder, settings)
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
        for path in folder.glob("[!.]*")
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
    for path in sorted(broken.glob("*.rnx"))[-2:]:
        path.write_bytes(path.read_bytes()[:-100] if damage == "cut" else path.read_bytes() + damage)
    # A receiver tells its ephemerides again, and the last epochs come twice.
    broadcasts = of_kind(
        Ephemeris | Klobuchar | ReceiverInfo | AntennaPosition, events[: at_epoch(events, restart)]
    )
    run(broken, broadcasts + events[at_epoch(events, restart - 3) :])
    whole, found = contents(tmp_path / "whole"), contents(broken)
    # Either run's Sunday may also have what came between its last epoch and Monday's first.
    sunday, longer = sorted((each.pop(f"{SUNDAY}MN.rnx") for each in (found, whole)), key=len)
    assert sunday == longer[: len(sunday)]
    assert len(sunday) > 100
    assert found == whole


def test_a_navigation_file_with_glonass_records_goes_on_after_a_restart(tmp_path, events):
    glonass = [
        GlonassEphemeris(
            sat=f"R{slot:02d}",
            channel=slot,
            healthy=True,
            toe=START,
            position_m=(1.1e7, 1.2e7, 1.9e7),
            velocity_m_s=(1e3, 2e3, -2e3),
            acceleration_m_s2=(0.0, 0.0, 0.0),
            clock_bias_s=1e-5,
            clock_rate=0.0,
        )
        for slot in (1, 2, 3, 4)
    ]
    restart, end = at_epoch(events, 20), at_epoch(events, 40)
    run(tmp_path, [*events[:restart], *glonass[:3]])
    (path,) = tmp_path.glob("*MN.rnx")
    before = path.read_bytes()
    run(tmp_path, [glonass[3], *events[restart:end]])
    assert list(tmp_path.glob("*MN.rnx")) == [path]
    assert path.read_bytes().startswith(before)
    written = of_kind(GlonassEphemeris, read_navigation([path]))
    assert [each.sat for each in written] == ["R01", "R02", "R03", "R04"]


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
        (RecordedSetup("", tied=True), {}, 2),
    ],
    ids=["receiver", "serial number told", "nothing told", "position", "observer", "counter"],
)
def test_other_equipment_begins_a_new_file(tmp_path, events, told, change, files):
    epochs = of_kind(Epoch, events)
    run(tmp_path, [ReceiverInfo(model="A"), AntennaPosition(HERE, fixed=True), *epochs[:30]])
    run(tmp_path, [told, *epochs[30:60]], replace(SETTINGS, **change))
    paths = sorted(tmp_path.glob("*.rnx"))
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
    (path,) = tmp_path.glob("*.rnx")
    path.write_text(
        edited := path.read_text().replace("0.0000" + " " * 18 + "ANT", "0.2500" + " " * 18 + "ANT")
    )
    run(tmp_path, epochs[30:60])
    assert (path.read_text(), len(list(tmp_path.glob("*.rnx")))) == (edited, 2)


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


def moved(epoch, by_s):
    return Epoch(epoch.time.plus(by_s), *(getattr(epoch, name) for name in Epoch.__slots__[1:]))


@pytest.fixture(scope="module")
def morning(events):
    """Twenty epochs from 11:50 on Sunday, 30 s apart."""
    return [moved(epoch, -43_200) for epoch in of_kind(Epoch, events)[:60:3]]


def days(epochs, *numbers):
    return [moved(epoch, number * 86_400) for number in numbers for epoch in epochs]


def capped(**cap):
    return replace(SETTINGS, rinex=RinexSettings(**cap))


def test_by_default_every_day_stays(tmp_path, morning):
    run(tmp_path, days(morning, 0, 400))
    assert len(contents(tmp_path)) == 2


@pytest.mark.parametrize("cap", [{"max_size_mb": 0.01}, {"max_age_days": 1}])
def test_at_a_cap_only_the_daemons_own_unchanged_files_go(tmp_path, morning, cap, caplog):
    run(tmp_path / "other", days(morning, -1))
    run(folder := tmp_path / "ours", days(morning, 0, 1, 2, 3, 4))
    own, packed, header_edited, body_edited, replaced = sorted(folder.glob("*.rnx"))
    (other,) = (tmp_path / "other").glob("*.rnx")
    other.rename(folder / other.name)
    packed.rename(packed.with_suffix(".crx.gz"))
    header_edited.write_text(header_edited.read_text().replace("TIME00XXX", "TIME00CZE"))
    body_edited.write_text(body_edited.read_text().replace("00.0000000  0", "00.0000000  1"))
    replaced.write_text("the lab's")
    before = contents(folder)
    caplog.set_level("INFO")
    run(folder, days(morning, 9), capped(**cap))
    after = contents(folder)
    assert after.pop("TIME00XXX_R_20260130000_01D_30S_MO.rnx")
    assert after == {name: lines for name, lines in before.items() if name != own.name}
    assert [str(own) in message for message in caplog.messages] == [True]


def test_age_goes_by_the_data_and_not_by_the_host_or_by_strays(tmp_path, morning):
    run(tmp_path, days(morning, 0), capped(max_age_days=2))
    (first,) = tmp_path.glob("*.rnx")
    os.utime(first, (0, 0))
    later = days(morning, 2)
    run(tmp_path, [*later[:15], *days(later[15:18], 40), *later[18:]], capped(max_age_days=2))
    run(tmp_path, days(later[:3], 50), capped(max_age_days=2))
    assert first.exists()
    run(tmp_path, days(morning, 3), capped(max_age_days=2))
    assert not first.exists()


def test_files_of_others_with_todays_names_are_not_touched(tmp_path, events):
    theirs = [tmp_path / f"{SUNDAY}30S_MO.rnx", tmp_path / f"{SUNDAY}MN.rnx"]
    for path in theirs:
        path.write_text("the lab's")
    run(tmp_path, events[: at_epoch(events, 30)])
    run(tmp_path, events[at_epoch(events, 30) : at_epoch(events, 60)])
    assert [path.read_text() for path in theirs] == ["the lab's"] * 2
    observations, navigation = sorted(set(tmp_path.glob("*.rnx")) - set(theirs))
    assert times_s(observations) == list(range(0, 600, 30))
    assert of_kind(Ephemeris, read_navigation([navigation]))


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("by_s", [300, 6 * 3600, 43_200 + 330, 18 * 3600, -6 * 3600, -18 * 3600, 40 * 86_400])
def test_only_the_epochs_with_a_wrong_time_are_left_out(tmp_path, morning, by_s, restart):
    before = [*morning[:8], *(moved(epoch, by_s) for epoch in morning[8:11])]
    for part in (before, morning[11:]) if restart else (before + morning[11:],):
        run(tmp_path, part, every=1)
    (path,) = tmp_path.glob("*.rnx")
    assert times_s(path) == [-43_200 + 30 * index for index in (*range(8), *range(11, 20))]


@pytest.mark.parametrize(("by_s", "files"), [(6 * 3600, 1), (18 * 3600, 2), (-6 * 3600, 2)])
def test_a_jump_that_lasts_loses_nothing(tmp_path, morning, by_s, files):
    given = [*morning[:8], *(moved(epoch, by_s) for epoch in morning[8:])]
    run(tmp_path, given)
    assert len(contents(tmp_path)) == files
    assert times_s(tmp_path) == sorted(round(epoch.time.since(START)) for epoch in given)


EDITS = {
    "same length": lambda text: text.replace(b"triblue   ", b"our lab   ", 1),
    "longer": lambda text: text.replace(b"\n", b"\n" + b"Checked".ljust(60) + b"COMMENT\n", 1),
    "CRLF": lambda text: text.replace(b"\n", b"\r\n"),
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("how", ["in place", "replaced", "while stopped"])
def test_an_edit_stays_and_new_files_begin(tmp_path, events, edit, how, caplog):
    rinex = run(tmp_path, events[: at_epoch(events, 30)])
    edited = {path: EDITS[edit](path.read_bytes()) for path in sorted(tmp_path.glob("*.rnx"))}
    for path, text in edited.items():
        if how == "replaced":
            path.unlink()
        path.write_bytes(text)
    if how == "while stopped":
        rinex = DailyRinex(tmp_path, SETTINGS)
    for event in events[at_epoch(events, 30) : at_epoch(events, 60)]:
        rinex.add(event)
        rinex.write()
    assert {path: path.read_bytes() for path in edited} == edited
    observations, navigation = sorted(set(tmp_path.glob("*.rnx")) - set(edited))
    assert times_s(observations) == list(range(300, 600, 30))
    assert caplog.text.count("a new file begins") == (how != "while stopped")
    old, new = (of_kind(Ephemeris, read_navigation([path])) for path in (list(edited)[1], navigation))
    assert set(map(identity, new)) >= set(map(identity, old)) != set()


def test_the_antenna_is_the_configs_or_else_the_receivers(tmp_path, morning):
    told = ReceiverInfo(antenna_type="TRM59800.00     NONE", antenna_serial="1", marker_name="SEPT")
    run(tmp_path, [told, *morning], replace(SETTINGS, rinex=RinexSettings(antenna_serial="2")))
    back = of_kind(ReceiverInfo, Recording(tmp_path))[-1]
    assert (back.antenna_type, back.antenna_serial, back.marker_name) == (told.antenna_type, "2", "TIME00XXX")


def setups_of(path):
    """That of each epoch."""
    setup, found = None, []
    for event in Recording(path):
        setup = event if isinstance(event, RecordedSetup) else setup
        found += [setup] if isinstance(event, Epoch) else []
    return found


@pytest.mark.parametrize("cut", ["nothing", "the epoch", "the event record"])
def test_a_changed_setup_goes_into_the_same_file_once(tmp_path, morning, cut):
    old, new = (RecordedSetup(f'{{"lab": "{name} 100 %"}}' * 5, tied=True) for name in ("Plzeň", "Brno"))
    run(tmp_path, [old, *morning[:10], new, morning[10]])
    (path,) = tmp_path.glob("*.rnx")
    text = path.read_bytes()
    path.write_bytes(
        text[: {"nothing": None, "the epoch": -50, "the event record": text.rindex(b"set-up")}[cut]]
    )
    run(tmp_path, [new, *morning[10:15]])
    run(tmp_path, [old, *morning[15:]])
    assert setups_of(path) == [old] * 10 + [new] * 5 + [old] * 5
    assert path.read_text().count(">" + " " * 30 + "4") == 2
    command = [
        need("convbin", "rtklib"),
        "-r",
        "rinex",
        "-v",
        "3.04",
        "-o",
        again := tmp_path / "again",
        path,
    ]
    subprocess.run(command, check=True, capture_output=True, cwd=tmp_path)
    assert len(of_kind(Epoch, Recording(again))) == 20


def test_a_file_without_a_setup_does_not_inherit_one(tmp_path, morning):
    only_tied = RecordedSetup("", tied=True)
    run(tmp_path, [only_tied, *morning[:10]])
    run(tmp_path, morning[10:])
    assert setups_of(tmp_path) == [only_tied] * 10 + [RecordedSetup("")] * 10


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
