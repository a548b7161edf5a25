"""A link's phase, weighted code and baseline, behind two real pipelines."""

from dataclasses import replace
from functools import cache
from itertools import takewhile

import numpy as np
import pytest
from msgspec.structs import replace as with_fields

from tests.support.data import real
from tests.support.linked import Linked, published, simulated
from tests.support.simulated_events import column
from triblue.config.settings import CounterSettings, DelaySettings, ReceiverSettings
from triblue.payloads.measurements import Satellites
from triblue.pipeline.recording import recorded_events
from triblue.simulator import ClockStep, Crystal, Scenario, SimulatedReceiver, Slip, Spike, second_antenna
from triblue.timing.stability import stability
from triblue_drivers.counter.reading import CounterReading
from triblue_drivers.epoch import Epoch
from triblue_drivers.stream.decoder import StreamDecoder

EPOCHS, AT = 80, 60
AT_S = AT * 30
NEAR = Scenario(signals=("G1C", "G2X", "G5X"), rate_hz=1 / 30, clock_noise=1e-12, broadcast_error_m=0.5)
OTHER = second_antenna(NEAR, 12, -5, 1)
FAR = replace(OTHER, position_m=(3_582_105.0, 532_590.0, 5_232_755.0), ionosphere_m=9)


@cache
def usual_b(far=False):
    return simulated(FAR if far else OTHER, EPOCHS)


@cache
def usual_a():
    return simulated(NEAR, EPOCHS)


@cache
def usual_epochs(far):
    return Linked(usual_a(), usual_b(far)).play().on("epoch/G")


def linked(far=False, step_alarm_ns=0.1, **changes):
    return Linked(
        simulated(replace(NEAR, **changes), EPOCHS), usual_b(far), step_alarm_ns=step_alarm_ns
    ).play()


def run_starts(epochs):
    return [at for at, each in enumerate(epochs) if each.phase_continuous_s == 0]


def largest_change_ns(epochs, start=30):
    """After the level has settled."""
    return np.abs(np.diff(column(epochs[start:], "phase_ns"))).max()


@pytest.mark.parametrize("far", [False, True])
def test_the_phase_finds_a_frequency_offset_and_blue_is_quieter_than_l3p(far):
    link = linked(far, clock_drift_ns_s=1e-4, clock_offset_ns=80.0)
    epochs, true_ns = link.on("epoch/G"), 30 + 1e-4 * 30 * np.arange(EPOCHS)
    assert (link.status().short_baseline, link.steps(), run_starts(epochs)) == (not far, [], [0])
    assert (epochs[0].phase_ns, epochs[-1].frequency_window_s) == (None, 30 * (EPOCHS - 1))
    assert epochs[-1].frequency_offset == pytest.approx(1e-13, rel=0.1)
    assert (
        abs(epochs[-1].frequency_offset - 1e-13) < 2 * epochs[-1].frequency_sigma < (5e-13 if far else 1e-13)
    )
    assert abs(epochs[-1].phase_ns - true_ns[-1]) < min(0.5, 3 * epochs[-1].phase_sigma_ns)
    l3p_ns = np.array([each.signals[-1].difference_ns for each in epochs]) - true_ns
    blue_ns = column(epochs, "blue_ns") - true_ns
    assert blue_ns[10:].std() < (0.95 if far else 0.4) * l3p_ns[10:].std()
    assert blue_ns.mean() == pytest.approx(l3p_ns.mean(), abs=0.4)
    assert all(abs(each.blue_ns - 30.1) < 0.7 and each.rows[0].blue_ns for each in link.on("track/G"))


def test_a_true_step_of_200_ps_alarms_and_stays_out_of_the_frequency():
    link = linked(clock_steps=(ClockStep(AT_S, 0.2e-9),))
    ((at, size_ns),) = link.steps()
    assert AT <= at <= AT + 2
    assert size_ns == pytest.approx(0.2, abs=0.03)
    assert abs(link.on("epoch/G")[-1].frequency_offset) < 3e-14


@pytest.mark.parametrize(
    ("cycles", "flagged", "share"),
    [
        ({"1C": 1}, False, 0.5),
        ({"1C": 1, "2X": 1, "5X": 1}, True, 0.5),
        ({"1C": 154, "2X": 120, "5X": 115}, False, 0.65),  # one length on all bands
    ],
)
def test_slips_on_half_of_the_satellites_at_once_are_no_step(cycles, flagged, share):
    sats = [row.sat for row in usual_a()[1][AT][1].rows if row.elevation_deg > 10]
    slips = tuple(Slip(AT_S, cycles, sat, flagged) for sat in sats[: round(share * len(sats))])
    link = linked(slips=slips)
    assert (link.steps(), run_starts(link.on("epoch/G"))) == ([], [0])
    assert largest_change_ns(link.on("epoch/G")) < 0.03


def test_slips_on_every_satellite_begin_a_new_run_and_say_so():
    sats = set(SimulatedReceiver(NEAR).truth(AT).epoch.sat.tolist())
    link = linked(slips=tuple(Slip(AT_S, {"1C": 1, "2X": 1, "5X": 1}, sat) for sat in sats))
    epochs = link.on("epoch/G")
    assert (link.steps(), run_starts(epochs)) == ([], [0, AT])
    assert (epochs[AT].phase_ns, epochs[AT].frequency_offset) == (None, None)
    assert "did not carry" in epochs[AT].phase_reason


@pytest.mark.parametrize("moves", ["both", "code"])
def test_a_millisecond_step_is_followed_and_is_no_alarm(moves):
    link = linked(clock_steps=(ClockStep(AT_S, moves=moves),))
    epochs = link.on("epoch/G")
    assert (link.steps(), run_starts(epochs)) == ([], [0])
    assert epochs[AT].phase_ns - epochs[AT - 1].phase_ns == pytest.approx(1e6, abs=0.03)
    assert abs(epochs[-1].frequency_offset) < 1e-14


def test_a_step_of_the_phases_below_the_codes_noise_is_no_frequency():
    link = linked(clock_steps=(ClockStep(AT_S, 0.3e-9, "phase"),), step_alarm_ns=None, clock_noise=1e-13)
    epochs = link.on("epoch/G")[AT:]
    assert epochs[-1].frequency_offset is not None
    assert np.nanmax(np.abs(column(epochs, "frequency_offset") / column(epochs, "frequency_sigma"))) < 4


def test_a_step_of_the_codes_alone_alarms_and_the_phase_takes_the_new_level():
    link = linked(clock_steps=(ClockStep(AT_S, 4e-9, "code"),))
    assert [size_ns for _, size_ns in link.steps()] == [pytest.approx(4, abs=0.7)]
    assert link.on("epoch/G")[-1].phase_ns == pytest.approx(4, abs=0.5)


@pytest.mark.parametrize(("size_ns", "clock_noise"), [(1.5, 1e-12), (-4.0, 1e-12), (-4.0, 1e-9)])
def test_a_step_of_the_phases_alone_ends_the_run_and_is_no_alarm(size_ns, clock_noise):
    link = linked(clock_steps=(ClockStep(AT_S, size_ns * 1e-9, "phase"),), clock_noise=clock_noise)
    epochs = link.on("epoch/G")
    assert (link.steps(), run_starts(epochs), epochs[AT].phase_ns) == ([], [0, AT], None)
    assert np.abs(column(epochs, "phase_ns") - column(epochs, "blue_ns"))[AT + 1 :].max() < 1


@pytest.mark.parametrize("far", [False, True])
def test_a_spike_on_one_side_does_not_move_blue(far):
    calm = usual_epochs(far)
    spiked = linked(far, spikes=(Spike(AT_S, 120, 3.0),)).on("epoch/G")
    during = slice(AT, AT + 4)
    assert np.abs(column(spiked, "blue_ns") - column(calm, "blue_ns"))[during].mean() < (0.5 if far else 0.1)
    assert np.abs(column(spiked, "phase_ns") - column(calm, "phase_ns"))[1:].max() < 0.05


@pytest.mark.parametrize("far", [False, True])
def test_the_phase_goes_on_across_a_gap_and_restarts_of_link_and_receiver(far):
    whole = usual_epochs(far)
    link = Linked(simulated(NEAR, EPOCHS, restart_at=AT), usual_b(far), step_alarm_ns=0.1)
    epochs = link.play(range(AT - 4)).restart().play(range(AT, EPOCHS)).on("epoch/G")
    assert (link.steps(), run_starts(epochs)) == ([], [0])
    assert epochs[-1].frequency_offset == pytest.approx(whole[-1].frequency_offset, abs=5e-15)


def test_a_long_link_goes_on_across_a_change_of_ephemeris():
    start = NEAR.start.plus(6600)
    a, b = (simulated(replace(each, start=start), 40) for each in (NEAR, FAR))
    assert len({epoch[1].rows[0].iode for epoch in a[1]}) > 1
    epochs = Linked(a, b).play().on("epoch/G")
    assert run_starts(epochs) == [0]
    assert abs(epochs[-1].frequency_offset) < 2e-14


def test_new_delays_are_no_step_and_the_level_follows_at_once():
    delays = DelaySettings(internal_ns={"G1C": 1.0, "G2X": 2.0})
    after = ReceiverSettings(position=NEAR.position_m, delays=delays)
    a = simulated(replace(NEAR, code_noise_m=0, multipath_m=0), EPOCHS, restart_at=AT, settings_after=after)
    b = simulated(replace(OTHER, code_noise_m=0, multipath_m=0), EPOCHS)
    link = Linked(a, b, step_alarm_ns=0.1).play()
    epochs = link.on("epoch/G")
    assert (link.steps(), run_starts(epochs)) == ([], [0, AT])
    expected_ns = -(2.5457 * 1.0 - 1.5457 * 2.0)
    assert [epochs[AT].blue_ns, epochs[AT + 1].phase_ns] == pytest.approx([expected_ns] * 2, abs=0.02)


def test_one_band_gives_the_phase_of_a_short_link_only():
    a = simulated(replace(NEAR, signals=("G1C",)), 20)
    near, far = (Linked(a, usual_b(far)).play().on("epoch/G")[-1] for far in (False, True))
    assert near.phase_ns == pytest.approx(0, abs=0.5)
    assert (near.blue_ns, far.blue_ns, far.phase_ns, far.frequency_offset) == (None,) * 4
    assert "two bands" in near.blue_reason
    assert "two bands" in far.phase_reason


def test_a_baseline_that_was_not_given_is_found_and_kept_across_a_restart():
    header_m = second_antenna(OTHER, 1.5, 1.0, -2.0).position_m
    link = Linked(usual_a(), simulated(OTHER, EPOCHS, header_m), step_alarm_ns=0.1).play(range(AT))
    status = link.restart().play(range(AT, EPOCHS)).status()
    assert (status.baseline_source, link.steps()) == ("phase", [])
    assert status.baseline_vector_m == pytest.approx(np.subtract(OTHER.position_m, NEAR.position_m), abs=0.02)
    assert status.baseline_error_m == pytest.approx(2.69, abs=0.03)
    epochs = link.on("epoch/G")
    assert run_starts(epochs)[-1] < 30
    assert abs(epochs[-1].frequency_offset) < 1e-14
    assert abs(epochs[-1].phase_ns) < 0.5
    assert abs(link.on("track/G")[-1].average_ns) < 0.3


def test_a_given_position_that_is_wrong_stays_in_use_and_the_status_gives_the_correction():
    lab = {"clock": "external", "delays": DelaySettings(internal_ns=dict.fromkeys(NEAR.signals, 0.0))}
    a = simulated(NEAR, EPOCHS, **lab)
    link = Linked(a, simulated(OTHER, EPOCHS, position=second_antenna(OTHER, 0.5, 0, 0).position_m, **lab))
    found = link.play().status()
    assert (found.baseline_source, found.lab_clock) == ("positions", 0)
    assert float(found.caveats.split("a correction of ")[1].split()[0]) == pytest.approx(-0.5, abs=0.02)
    assert (link.on("epoch/G")[-1].phase_lab_clock, link.on("track/G")[-1].blue_lab_clock) == (0, 0)
    right = Linked(a, simulated(OTHER, EPOCHS, **lab)).play().status()
    assert (right.lab_clock, right.caveats) == (1, None)


def test_one_hertz_thinned_to_30_s_keeps_the_phase_across_slips_between_the_published_epochs():
    fast = replace(NEAR, rate_hz=1, signals=("G1C", "G2X"), clock_drift_ns_s=1e-3)
    a = simulated(replace(fast, slips=(Slip(45, {"1C": 3}), Slip(70, {"2X": -1}, flagged=False))), 121)
    b = simulated(replace(second_antenna(fast, 12, 0, 0), clock_drift_ns_s=0), 121)
    epochs = Linked(a, b).play(range(0, 121, 30)).on("epoch/G")
    assert run_starts(epochs) == [0]
    assert epochs[-1].frequency_offset == pytest.approx(1e-12, rel=0.1)


def test_a_status_that_does_not_tell_the_position_yet_leaves_the_found_baseline_in_use():
    header_m = second_antenna(OTHER, 1.5, 0, 0).position_m
    status, epochs = simulated(OTHER, 50, header_m)
    link = Linked(usual_a(), (status, epochs)).play(range(45)).restart()
    link.link.handle(1, with_fields(status, position_source=None))
    assert link.play(range(45, 50)).status().baseline_source == "phase"
    assert run_starts(link.on("epoch/G"))[-1] < 45


def test_a_station_of_the_first_release_gives_a_phase_too():
    def as_released(payload):
        if not isinstance(payload, Satellites):
            return payload
        rows = [with_fields(row, model_shift_ns=0.0) for row in payload.rows]
        return with_fields(payload, rows=rows, position_m=None, calibration_id=None)

    status, epochs = usual_b()
    link = Linked(usual_a(), (status, [list(map(as_released, epoch)) for epoch in epochs])).play()
    assert (link.status().short_baseline, run_starts(link.on("epoch/G"))) == (1, [0])
    assert abs(link.on("epoch/G")[-1].frequency_offset) < 1e-14


def test_a_side_that_is_far_behind_still_gets_the_phase():
    fast = replace(NEAR, rate_hz=0.2, clock_noise=0)
    a, b = simulated(fast, 40), simulated(second_antenna(fast, 12, 0, 0), 40)
    link = Linked(a, b)
    for side, (_, epochs) in enumerate((a, b)):
        for payload in (payload for epoch in epochs for payload in epoch):
            link.messages += link.link.handle(side, payload)
    assert [each.phase_ns for each in link.on("epoch/G")] == [
        each.phase_ns for each in Linked(a, b).play().on("epoch/G")
    ]
    assert link.on("epoch/G")[-1].phase_continuous_s == pytest.approx(39 * 5, abs=0.1)


def test_a_counters_noise_neither_breaks_the_phase_nor_is_a_step():
    lab = replace(NEAR, rate_hz=1, signals=("G1C", "G2L"), protocol="ubx", clock_drift_ns_s=0.01)
    receiver, decoder = SimulatedReceiver(replace(lab, crystal=Crystal(offset_ns=470_000))), StreamDecoder()
    events = []
    for index in range(180):  # the crystal steps by a millisecond on the way
        events.append(CounterReading(lab.start.plus(index), round(receiver.counter_reading_ns(index) * 1000)))
        events += decoder.feed(receiver.epoch_bytes(index))
    a = published(
        events, ReceiverSettings(position=lab.position_m, counter=CounterSettings(source="counter"))
    )
    link = Linked(a, simulated(second_antenna(lab, 12, 0, 0), 180), step_alarm_ns=0.1).play()
    epochs = link.on("epoch/G")
    assert len(epochs) > 100
    assert (link.steps(), run_starts(epochs)) == ([], [0])
    assert abs(column(epochs[-50:], "phase_ns").mean()) < 0.5


def test_over_767_km_gps_and_galileo_agree_to_picoseconds():
    nav = (str(real("rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz")),)
    sides = []
    for name, position_m in (
        ("esbc-2020-177/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz", (3582104.877, 532590.196, 5232755.308)),
        (
            "wtzr-wtzz-2020-177/WTZZ00DEU_R_20201770000_01D_30S_MO_120epoch.rnx",
            (4075579.357, 931853.418, 4801569.405),
        ),
    ):
        settings = ReceiverSettings(nav=nav, position=position_m)
        events = takewhile(
            lambda event: not isinstance(event, Epoch) or event.time.tow_s < 349_200,
            recorded_events(real(f"rinex/{name}"), settings),
        )
        sides.append(published(events, settings))
    link = Linked(*sides).play()
    gps, galileo = (link.on(f"epoch/{system}")[1:] for system in "GE")
    # The clocks' own noise is the same by both systems. The window reaches back to the start.
    apart_ns = (column(gps, "frequency_offset") - column(galileo, "frequency_offset")) * 1e9
    points = stability(column(gps, "gps_tow_s"), apart_ns * column(gps, "frequency_window_s"))
    sigmas = np.hypot(column(gps, "frequency_sigma"), column(galileo, "frequency_sigma"))
    assert np.mean(np.abs(apart_ns) * 1e-9 < 2 * sigmas) > 0.9
    assert (len(gps), link.status().short_baseline) == (119, 0)
    assert max(point.tdev_ns for point in points[:4]) < 0.005


def test_wettzell_from_its_header_positions():
    settings = ReceiverSettings(nav=(str(real("rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz")),))
    paths = sorted(real("rinex/wtzr-wtzz-2020-177").glob("WTZ*"))
    link = Linked(
        *(published(recorded_events(path, settings), settings) for path in paths), step_alarm_ns=0.1
    )
    status = link.play().status()
    assert status.baseline_vector_m == pytest.approx((-0.981, -0.653, 1.072), abs=0.02)
    assert link.steps() == []
    for system in "GE":
        epochs = link.on(f"epoch/{system}")
        assert abs(epochs[-1].frequency_offset) < 5e-15
        frequency, sigma = (column(epochs, name) for name in ("frequency_offset", "frequency_sigma"))
        assert not np.any(np.abs(frequency) > 2 * sigma)  # they share a clock
        assert sigma[-1] < 2e-14
        last_run = epochs[run_starts(epochs)[-1] :]
        assert len(last_run) > 80
        assert stability(column(last_run, "gps_tow_s"), column(last_run, "phase_ns"))[0].tdev_ns < 0.008
