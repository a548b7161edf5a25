"""A link on made-up payloads."""

import json
import math
from functools import cache
from pathlib import Path

import msgspec
import numpy as np
import pytest

from tests.support.made_messages import status
from tests.support.made_tracks import MJD, as_tracks, dispersion, made_lines
from triblue.config.settings import LinkSettings
from triblue.daemon.links import decoded
from triblue.payloads.events import AlarmCommand
from triblue.payloads.measurements import SatelliteRow, Satellites, SignalRow, Signals
from triblue.pipeline.links.link import Link, StoredLink
from triblue.storage.migration.steps import upgrade_links
from triblue_drivers.gnsstime import GpsTime

START = GpsTime(2400, 604_700.0)
CODES = {"1C": "L1C", "2L": "L2C", "2X": "L2C", "5Q": "L5C"}


def zero(*_):
    return 0.0


@cache
def required(kind):
    return [each.name for each in msgspec.structs.fields(kind) if each.required]


def made(kind, **fields):
    return kind(**dict.fromkeys(required(kind)) | fields)


def epoch(second, value_ns=zero, sats=range(1, 9), signals=("1C", "2L", "5Q"), iode=lambda prn: 7):
    """`value_ns(second, prn, code)`. G09 stands at 5 degrees."""
    time = START.plus(second)
    stamp = {"time": time.iso_utc(), "gps_week": time.week, "gps_tow_s": time.tow_s}
    rows = [
        made(SignalRow, sat=f"G{prn:02d}", signal=signal, time_ns=value_ns(second, prn, CODES[signal]))
        for prn in sats
        for signal in signals
    ]
    sky = [
        made(SatelliteRow, sat=f"G{prn:02d}", signals="", elevation_deg=5.0 + prn % 9 * 10, iode=iode(prn))
        for prn in sats
    ]
    return Signals(**stamp, window_s=900.0, rows=rows), Satellites(**stamp, rows=sky)


class Bench:
    def __init__(self, stored=None, **settings):
        self._settings = {"name": "ab", "a": "rx", "b": "far/rx"} | settings
        self.link = Link(LinkSettings(**self._settings), "lab", stored)
        self.messages, self.now_s = [], 1.8e9

    def give(self, side, *payloads):
        for payload in payloads:
            self.messages += self.link.handle(side, payload)
        return self

    def both(self, seconds, value_ns=zero, **options):
        for second in seconds:
            self.give(0, *epoch(second, value_ns, **options)).give(1, *epoch(second))
        return self

    def wait(self, seconds):
        for _ in range(seconds):
            self.now_s += 1
            self.messages += self.link.tick(self.now_s)
        return self.on("status")[-1]

    def on(self, topic):
        return [message.payload for message in self.messages if message.topic == f"link/ab/{topic}"]

    def steps(self):
        return [alarm.message for alarm in self.on("alarm/step") if alarm.state == "active"]

    def restarted(self, **settings):
        stored = msgspec.json.decode(msgspec.json.encode(self.link.snapshot()), type=StoredLink)
        return Bench(stored, **self._settings | settings)


def test_an_epoch_gives_each_signal_and_both_combinations():
    a = epoch(0, lambda second, prn, code: 40 + 3 * dispersion(code), sats=range(1, 10))
    b = epoch(0, lambda *_: 30.0, sats=range(3, 10), signals=("1C", "2X", "5Q"))
    (found,) = Bench().give(0, *a).give(1, *reversed(b)).on("epoch/G")
    assert (found.satellites, found.gps_tow_s, found.iono_free_ns) == (6, START.tow_s, 10.0)
    by_signal = {each.signal: each.difference_ns for each in found.signals}
    assert by_signal == {"L1C": 13.0, "L2C": 14.941, "L5C": 15.38, "L3P": 10.0}
    assert found.average_ns == pytest.approx((13 + 14.941 + 15.38) / 3, abs=1e-3)


@pytest.mark.parametrize(("interval_s", "b_every"), [(1, 1), (1, 30), (0.02, 1), (0.02, 50)])
@pytest.mark.parametrize("late", [0, 100])
def test_tags_may_differ_by_milliseconds_and_one_side_may_be_late(interval_s, b_every, late):
    bench = Bench()
    for count in range(200 + late):
        if count < 200:
            bench.give(0, *epoch(count * interval_s, lambda *_, count=count: float(count)))
        if (own := count - late) >= 0 and own % b_every == 0:
            bench.give(1, *epoch(own * interval_s - 0.003, lambda *_, own=own: own - 5.0))
    assert [each.average_ns for each in bench.on("epoch/G")] == [5.0] * math.ceil(200 / b_every)


def test_epochs_out_of_order_are_paired_and_those_without_a_partner_are_counted():
    bench = Bench()
    for side, seconds in (0, (1, 2, 3, 4)), (1, (3, 1, 2, 1000)):
        for second in seconds:
            bench.give(side, *epoch(second))
    assert (bench.wait(1).epochs, bench.wait(1).unmatched) == (3, 1)


def test_one_bad_satellite_and_another_ephemeris_are_left_out():
    def value_ns(second, prn, code):
        return {3: 1e6, 4: 2.0}.get(prn, 0.0)

    (found,) = Bench().both([0], value_ns, iode=lambda prn: 7 + (prn == 4)).on("epoch/G")
    assert (found.satellites, found.average_ns, found.iono_free_ns) == (7, 0.0, 0.0)


def test_a_signal_with_a_large_delay_comes_and_goes_without_a_step_also_after_a_restart():
    def value_ns(second, prn, code):
        return 21.0 * (code == "L5C")

    bench = Bench().both(range(5), value_ns).both(range(5, 10), value_ns, signals=("1C", "2L"))
    again = bench.restarted().both([20], value_ns, signals=("1C", "2L"))
    found = {(each.average_ns, each.iono_free_ns) for each in bench.on("epoch/G") + again.on("epoch/G")}
    assert found == {(7.0, round(-21 * 0.9672985, 3))}


@pytest.mark.parametrize("as_track", [False, True])
def test_a_stored_link_is_exact_at_once_after_one_side_enters_delays(as_track):
    def run(bench, delays_ns, first):
        def value_ns(second, prn, code):
            return None if code == "L5C" and prn % 2 else 3.0 * (code == "L5C") - delays_ns.get(code, 0)

        if not as_track:
            return bench.both(range(first, first + 40), value_ns).on("epoch/G")
        for side, values in enumerate((value_ns, zero)):
            bench.give(side, *as_tracks(made_lines(values, tracks=40, mjd=MJD + first)))
        return bench.on("track/G")

    before = Bench()
    run(before, {}, 0)
    stored, fresh = (run(bench, {"L1C": 33, "L2C": 26}, 50) for bench in (before.restarted(), Bench()))
    assert len(stored) == 40
    assert stored == fresh
    assert stored[0].average_ns == pytest.approx((3 - 33 - 26) / 3, abs=1e-3)


def test_a_wild_code_on_the_only_satellite_with_l5_does_not_move_the_others():
    def value_ns(second, prn, code):
        return None if code == "L5C" and prn > 1 else 300.0 * (code == "L5C" and second == 100)

    found = Bench().both(range(102), value_ns).on("epoch/G")
    assert max(abs(each.average_ns) for each in found) < 0.05


def test_offsets_that_version_1_stored_still_level_a_satellite_without_l5():
    file = Path(__file__).parents[1] / "storage/version_1/state/links.json"
    state = json.loads(file.read_text())["state"]
    l1_ns, _, l2_ns, *_ = state["links"]["a-b"]["series"]["epoch/G"]["offsets"]["average"]["offsets_ns"]
    upgrade_links(state, 1)
    bench = Bench(msgspec.convert(state["links"]["a-b"], StoredLink), a="frozen/a", b="frozen/b")
    (found,) = bench.both([0], lambda second, prn, code: None if code == "L5C" else 0.0).on("epoch/G")
    assert found.average_ns == pytest.approx(-(l1_ns + l2_ns) / 2, abs=1e-3)
    assert abs(found.average_ns) > 0.03


def test_the_status_names_the_absent_side_and_takes_no_flag_for_evidence():
    bench = Bench().give(0, status(lab_clock=1), *epoch(0))
    assert bench.wait(1).reason == "nothing comes from far/rx on this broker"
    bench.give(1, status(caveats="the receiver steers its clock", simulated=1)).both(range(1, 9))
    found = bench.wait(1)
    assert (found.state, found.lab_clock, found.simulated) == ("streaming", 0, 1)
    assert "far/rx: it does not say what its times rest on" in found.caveats
    bench.give(1, status(state="disconnected", reason="unplugged", lab_clock=1))
    for second in range(9, 30):
        found = bench.give(0, *epoch(second)).wait(1)
    assert (found.state, found.reason, found.lab_clock) == (
        "waiting",
        "far/rx is disconnected (unplugged)",
        0,
    )
    assert "not of the same time" in bench.give(0, *epoch(30)).give(1, *epoch(-9000)).wait(10).reason


def test_tracks_pair_once_across_a_restart_and_only_at_equal_length():
    a = as_tracks(made_lines(lambda *_: 8.0, tracks=3) + made_lines(lambda *_: 99.0, sats=[10], length_s=600))
    b = as_tracks(made_lines(lambda *_: 3.0, sats=range(1, 11), tracks=3))
    bench = Bench().give(0, *a[:3]).restarted().give(1, *b, *b).give(0, *a[:3])
    found = bench.on("track/G")
    assert [(each.time, each.satellites, each.average_ns) for each in found] == [(t.time, 8, 5.0) for t in b]
    assert len({each.id for each in found}) == 3
    assert [row.iono_free_ns for row in found[0].rows] == [5.0] * 8
    assert bench.wait(600).state == "streaming"
    assert bench.restarted().give(0, *a[:3]).give(1, *b).on("track/G") == []


def noisy(clock_ns, sigma_ns=1.0):
    generator = np.random.default_rng(2)
    return lambda second, prn, code: clock_ns(second) + generator.normal(0, sigma_ns)


@pytest.mark.parametrize("drift_ns_s", [0, 5000])
def test_a_step_raises_one_alarm_that_can_be_acknowledged(drift_ns_s):
    value_ns = noisy(lambda second: drift_ns_s * second - 2.0 * (second >= 150))
    bench = Bench(step_alarm_ns=1.0).both(range(150), value_ns)
    assert [alarm.state for alarm in bench.on("alarm/step")] == ["unknown", "normal"]
    (told,) = bench.both(range(150, 156), value_ns).steps()
    assert float(told.split()[-2]) == pytest.approx(-2, abs=0.5)
    bench.messages += bench.link.command(AlarmCommand(action="acknowledge", kind="step"), bench.now_s)
    bench.both(range(156, 300), value_ns)
    assert [event.state for event in bench.on("event")] == ["active", "acknowledged", "normal"]


@pytest.mark.parametrize(
    "value_ns",
    [
        lambda second, prn, code: 0.8 * (second >= 100),
        lambda second, prn, code: 1e6 * (second >= 100),
        lambda second, prn, code: 50.0 * (second in (100, 101)),
        lambda second, prn, code: 50.0 * (second >= 100 and prn == 2),
        lambda second, prn, code: None if second >= 100 and prn > 4 else 2.0 * prn,
        lambda second, prn, code: None if second < 100 and code == "L5C" else 21.0 * (code == "L5C"),
        noisy(zero, sigma_ns=10),
    ],
    ids=["small", "millisecond", "two epochs", "one satellite", "satellites set", "new signal", "noise"],
)
def test_what_is_no_step(value_ns):
    bench = Bench(step_alarm_ns=1.0).both(range(200), value_ns)
    assert [alarm.state for alarm in bench.on("alarm/step")] == ["unknown", "normal"]


@pytest.mark.parametrize(("step_ns", "alarms"), [(0, 0), (100, 1)])
def test_a_step_is_found_across_an_outage_and_a_restart(step_ns, alarms):
    value_ns = noisy(lambda second: step_ns * (second > 300))
    bench = Bench(step_alarm_ns=1.0).both(range(100), value_ns)
    bench.wait(30)
    assert bench.on("alarm/step")[-1].state == "unknown"
    assert len(bench.restarted().both(range(400, 500), value_ns).steps()) == alarms


@pytest.mark.parametrize(("limit_ns", "states"), [(10.0, ["normal", "active", "normal"]), (30.0, ["normal"])])
def test_a_difference_beyond_the_labs_limit_is_an_alarm_while_it_lasts(limit_ns, states):
    bench = Bench(max_offset_ns=limit_ns).both(
        range(0, 600, 10), lambda second, *_: -20.0 * (100 < second < 300)
    )
    assert [alarm.state for alarm in bench.on("alarm/clock_limit")] == states
    told = {alarm.message for alarm in bench.on("alarm/clock_limit") if alarm.active}
    assert told <= {"A minus B by GPS is -20.0 ns, beyond the limit of 10 ns"}


def test_a_link_of_tracks_keeps_its_limit_until_it_is_taken_out():
    a = as_tracks(made_lines(lambda *_: 20.0, tracks=2))
    bench = Bench(max_offset_ns=10.0).give(0, *a).give(1, *as_tracks(made_lines(zero, tracks=2)))
    for settings, state in ({}, "active"), ({"max_offset_ns": None}, "normal"):
        again = bench.restarted(**settings)
        again.wait(1)
        assert again.on("alarm/clock_limit")[-1].state == state


def test_a_link_of_tracks_alone_finds_a_step_and_forgets_it_for_other_receivers():
    a = as_tracks(made_lines(noisy(lambda track: 2.0 * (track >= 60), 0.28), tracks=62))
    bench = Bench(step_alarm_ns=1.0).give(0, *a).give(1, *as_tracks(made_lines(zero)))
    assert len(bench.steps()) == 1
    for settings, state in (
        ({}, "active"),
        ({"b": "other/rx"}, "unknown"),
        ({"step_alarm_ns": None}, "normal"),
    ):
        again = bench.restarted(**settings)
        again.wait(1)
        assert again.on("alarm/step")[-1].state == state


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("signals", {"gps_week": 10**9}),
        ("signals", {"rows": [made(SignalRow, sat="G01", signal="1C", time_ns=1e308)]}),
        ("satellites", {"rows": [made(SatelliteRow, sat="G/#", signals="")]}),
        ("track", {"system": "#"}),
        ("track", {"sttime": "noon"}),
    ],
)
def test_impossible_payloads_are_refused(kind, change):
    good = dict(
        zip(("signals", "satellites", "track"), (*epoch(0), as_tracks(made_lines(zero))[0]), strict=True)
    )
    assert decoded(kind, msgspec.json.encode(good[kind])) == good[kind]
    with pytest.raises(ValueError, match="impossible"):
        decoded(kind, msgspec.json.encode(msgspec.structs.replace(good[kind], **change)))
