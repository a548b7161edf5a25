"""Broadcast UTC parameters: from each source, through the choice and a restart, and into navigation files."""

import math
from functools import cache

import msgspec
import pytest

from tests.support.data import real
from tests.support.recordings import Results
from tests.support.simulated_events import Simulated
from triblue.config.settings import ReceiverSettings
from triblue.geometry.utc_store import UtcStore
from triblue.simulator.constellation import SYSTEM_LESS_UTC_NS
from triblue.simulator.receiver import SimulatedReceiver
from triblue.simulator.scenario import EVERY_SIGNAL, Scenario
from triblue.storage.daily_rinex import DailyRinex
from triblue_drivers import Epoch, GpsTime, StreamDecoder, UtcOffset
from triblue_drivers.files.recording import Recording, read_navigation
from triblue_drivers.gnsstime import DAY_S
from triblue_drivers.rinex.navigation_writer import NavigationFile, navigation_record

NOW = GpsTime(2300, 200_000.0)


@cache
def events_of(name):
    return list(Recording(real(name)))


def offsets(events):
    return [each for each in events if isinstance(each, UtcOffset)]


def terms(found):
    """System, A0 in ns and A1 in 1e-15."""
    return {(each.system, round(each.a0_s * 1e9, 3), round(each.a1 * 1e15, 1)) for each in found}


def gps(a0_ns, since_s=0.0, reference_s=0.0, a1=0.0):
    return UtcOffset("G", a0_ns * 1e-9, a1, NOW.plus(reference_s), NOW.plus(since_s))


def store_of(*sets):
    store = UtcStore()
    for each in sets:
        store.add(each)
    return store


def at_ns(store, after_s, system="G"):
    return round(store.at(system, NOW.total_s() + after_s).offset_ns, 3)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "ubx/f9p_75s_nav.ubx",
            {("G", -1.863, -6.2), ("G", -1.863, -8.9), ("G", -2.794, -8.9), ("E", 0, 0), ("C", 0, 0)},
        ),
        ("ubx/f9p_qzsl6_nav.ubx", {("E", -2.794, 1.8)}),
        ("ubx/tripleband_walk.ubx", {("E", 0.931, 0)}),
        ("sbf/mosaic_12s.sbf", {("G", 0.931, 0), ("E", 0, 0), ("E", 0.931, 0), ("C", 0.931, 0)}),
        ("sbf/mosaic_allblocks_meas3.sbf", {("G", -2.794, -9.8), ("E", -0.931, 0), ("C", -0.931, 0)}),
        ("greis/alpha_90s.jps", {("G", 0.931, 2.7)}),
        ("greis/gpsd_short_and_full.jps", {("E", 5.588, -1.8)}),
    ],
)
def test_real_receivers(name, expected):
    decoder = StreamDecoder()
    found = offsets([*decoder.feed(real(f"raw/{name}").read_bytes()), *decoder.flush()])
    assert terms(found) == expected
    for system in {each.system for each in found}:
        assert store_of(*found).at(system, found[-1].since.total_s()).reason is None


def test_rinex_4_records_take_over_when_they_were_sent():
    store = store_of(*read_navigation([real("utc/rinex4-sto-2023-071.rnx")]))
    start_s = GpsTime(2253, 0.0).total_s()
    assert store.at("G", start_s + 1000).offset_ns == pytest.approx(-3.72529 - 2.66454e-6 * (1000 - 233_472))
    assert store.at("G", start_s + 60_000).offset_ns == pytest.approx(
        -4.65661 - 6.21725e-6 * (60_000 - 233_472), abs=1e-4
    )
    assert store.at("E", start_s + 1000).offset_ns == 0
    assert store.at("C", start_s + 3000).offset_ns == pytest.approx(0.931, abs=1e-3)


def test_rinex_2_header_with_a_short_week(tmp_path):
    ephemeris = next(each for each in Simulated(1).ephemerides if each.sat[0] == "G")
    first, *rest = navigation_record(ephemeris).splitlines()
    lines = [
        f"{'     2.11           N: GPS NAV DATA':60}RINEX VERSION / TYPE",
        "   -0.279396772385D-08-0.888178419700D-14   405504"
        f"{ephemeris.toe.week % 1024:9} DELTA-UTC: A0,A1,T,W",
        f"{'':60}END OF HEADER",
        first[1:4] + first[6:21] + " 0.0" + first[23:],
        *(line[1:] for line in rest),
    ]
    (tmp_path / "old.24n").write_text("\n".join(lines) + "\n")
    (found,) = offsets(read_navigation([tmp_path / "old.24n"]))
    assert terms([found]) == {("G", -2.794, -8.9)}
    assert found.reference == (ephemeris.toe.week, 405_504)


def test_the_newest_set_is_used_and_a_lagging_satellite_does_not_bring_an_old_one_back():
    store = store_of(gps(1), gps(2, since_s=100), gps(1, since_s=200), gps(3, since_s=300, reference_s=-4096))
    assert [at_ns(store, after_s) for after_s in (-50, 50, 150, 250, 350, 50)] == [1, 1, 2, 2, 2, 1]


@pytest.mark.parametrize(
    ("sets", "system", "reason"),
    [
        ([], "G", "GPS have not been received"),
        ([gps(1)], "J", "QZSS are not read"),
        ([gps(1, reference_s=-5 * DAY_S)], "G", "are stale"),
        ([gps(-13_696)], "G", "are implausible"),
        ([gps(1, a1=1e-10)], "G", "are implausible"),
    ],
)
def test_no_value_has_its_reason(sets, system, reason):
    found = store_of(*sets).at(system, NOW.total_s())
    assert math.isnan(found.offset_ns)
    assert reason in found.reason


def test_a_sound_set_outlasts_a_faulty_one_until_it_is_stale():
    store = store_of(gps(1, a1=1e-14), gps(-13_696, since_s=10, reference_s=4096))
    assert at_ns(store, 100_000) == 2
    assert math.isnan(at_ns(store, 4 * DAY_S + 1))


@pytest.mark.parametrize("protocol", ["ubx", "novatel", "greis"])
def test_a_simulated_receiver_gives_utc_also_after_a_restart(protocol):
    receiver, decoder = (
        SimulatedReceiver(Scenario(protocol=protocol, signals=EVERY_SIGNAL[protocol])),
        StreamDecoder(),
    )
    events = [*decoder.feed(b"".join(map(receiver.epoch_bytes, range(8)))), *decoder.flush()]
    epochs = [each for each in events if isinstance(each, Epoch)]
    settings = ReceiverSettings(position=receiver.scenario.position_m)
    before = Results(
        [each for each in events if not any(each is late for late in epochs[4:])], settings, None, "clock"
    )
    after = Results(
        epochs[4:], settings, msgspec.json.decode(msgspec.json.encode(before.pipeline.snapshot())), "clock"
    )
    for system in "GE":
        for clock in before[f"clock/{system}"][-1], after[f"clock/{system}"][0]:
            assert clock.time_utc_ns - clock.time_ns == pytest.approx(SYSTEM_LESS_UTC_NS, abs=1e-3)
            assert clock.utc_reason is None


def test_a_decoded_navigation_file_has_each_set_with_its_time(tmp_path):
    events, file = events_of("raw/ubx/f9p_75s_nav.ubx"), NavigationFile()
    for event in events:
        file.add(event)
    (tmp_path / "out.rnx").write_text("".join(file.text()))
    sent, read = offsets(events), offsets(read_navigation([tmp_path / "out.rnx"]))
    assert terms(read) == terms(sent)
    assert [each.reference for each in read] == [each.reference for each in sent]
    assert all(0 <= one.since.since(other.since) < 1 for one, other in zip(sent, read, strict=True))


def test_the_daily_file_keeps_them_over_a_restart_and_midnight(tmp_path):
    start = NOW.midnight().plus(DAY_S - 120)
    sim = Simulated(8, rate_hz=1 / 30, start=start)
    first, second = (
        UtcOffset("G", a0_s, 0.0, start, start.plus(after_s)) for a0_s, after_s in ((1e-9, 0), (2e-9, 60))
    )
    for events in [first, *sim.epochs[:2]], [second, *sim.epochs[2:4]], sim.epochs[4:]:
        daily = DailyRinex(tmp_path, ReceiverSettings())
        for event in *sim.ephemerides, *events:
            daily.add(event)
        daily.write()
    day, next_day = (read_navigation([path]) for path in sorted(tmp_path.rglob("*_MN.rnx")))
    assert offsets(day) == [first, second]
    assert store_of(*offsets(next_day)).at("G", start.total_s() + 200).offset_ns == pytest.approx(2)
