"""Tracks against the simulator's truth."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from tests.support.simulated_tracks import (
    LEAD_S,
    MIDDLE_S,
    MJD,
    POSITION_M,
    START,
    STTIME,
    column,
    feed,
    recording,
    sky_of,
    tracks_of,
)
from triblue.cggtts.schedule import track_starts_s
from triblue.cggtts.tracks.maker import StoredTracks, TrackMaker
from triblue.config.settings import CggttsSettings, DelaySettings, ReceiverSettings
from triblue.payloads.evidence import Evidence
from triblue.simulator import ClockStep
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import LIGHT_M_S

MILLISECOND_M = LIGHT_M_S / 1000


def assert_clock(track, clock_ns, signal="L3P", length_s=780):
    found_ns = column(track, signal)
    assert len(found_ns) >= 6
    assert list(found_ns.values()) == pytest.approx([clock_ns] * len(found_ns), abs=0.05)
    assert max(column(track, signal, "dsg_ns").values()) < 0.05
    assert set(column(track, signal, "length_s").values()) == {length_s}


def with_error(epochs, sat, signal, error_m, indices):
    return [
        replace(
            e, pseudorange_m=e.pseudorange_m + np.where((e.sat == sat) & (e.signal == signal), error_m, 0)
        )
        if at in indices
        else e
        for at, e in enumerate(epochs)
    ]


def restarted(maker, ephemerides):
    stored = msgspec.json.decode(msgspec.json.encode(maker.snapshot()), type=StoredTracks)
    return TrackMaker(ReceiverSettings(), sky_of(ephemerides), stored)


@pytest.mark.parametrize("interval_s", [0.2, 1, 2, 5, 7, 15, 30, 60])
def test_the_clock_and_its_rate_come_back_at_any_interval(interval_s):
    (track,) = tracks_of(*recording(900, rate_hz=1 / interval_s, clock_drift_ns_s=0.5))
    assert (track.mjd, track.sttime, track.time) == (MJD, STTIME, "2026-01-04T12:22:00.000Z")
    assert_clock(track, 50 + 0.5 * MIDDLE_S)
    assert all(abs(rate - 500) < 0.1 for rate in column(track, "L3P", "srsys_ps_s").values())


def test_every_signal_has_a_line_and_the_measured_ionosphere_clears_it():
    signals = ("G1C", "G1W", "G2W", "G2X", "G1X", "E1X", "E5X")
    gps, galileo = tracks_of(*recording(signals=signals, rate_hz=1 / 30))
    assert [row.signal for row in gps.rows[:6]] == ["L1C", "L1P", "L2C", "L2P", "L1X", "L3P"]
    assert_clock(galileo, 50, "L3E")
    for row in gps.rows + galileo.rows:
        assert row.msio_ns > 5
        assert row.refsys_ns + row.mdio_ns - row.msio_ns == pytest.approx(50, abs=0.05)
    assert [each.time_pair_ns for each in gps.blue] == pytest.approx(
        list(column(gps, "L3P").values()), abs=0.002
    )


def test_the_parabolas_average_one_second_noise():
    dsg_ns = {
        rate_hz: np.mean(list(column(track, "L3P", "dsg_ns").values()))
        for rate_hz in (1, 1 / 30)
        for track in tracks_of(*recording(rate_hz=rate_hz, code_noise_m=0.3))
    }
    # 1 ns on each code is 2.98 ns on L3P. The middle of a parabola through 15 samples keeps 0.389 of it.
    assert dsg_ns == pytest.approx({1: 2.98 * 0.389, 1 / 30: 2.98}, rel=0.15)


def test_station_delays_come_off():
    delays = DelaySettings(internal_ns={"G1W": 30.0, "G2W": 20.0}, cable_ns=150.0, reference_ns=12.0)
    biases_ns = (("G1W", 168.0), ("G2W", 158.0))
    epochs, ephemerides = recording(rate_hz=1 / 30)
    for name, bias_ns in biases_ns:
        added_m = bias_ns * 1e-9 * LIGHT_M_S
        epochs = [
            replace(e, pseudorange_m=e.pseudorange_m + added_m * (e.signal == name[1:])) for e in epochs
        ]
    (track,) = tracks_of(epochs, ephemerides, delays=delays)
    assert_clock(track, 50)


@pytest.mark.parametrize("rate_hz", [1, 1 / 30])
@pytest.mark.parametrize(
    ("at_s", "size_s", "middle_ns"), [(210, 1e-3, 1e6), (600, -1e-3, 0), (210, 4e-7, 400)]
)
def test_a_clock_step_damages_no_track(rate_hz, at_s, size_s, middle_ns):
    epochs, ephemerides = recording(rate_hz=rate_hz, clock_steps=(ClockStep(at_s, size_s),))
    (track,) = tracks_of(epochs, ephemerides, {round(at_s * rate_hz): size_s})
    assert_clock(track, 50 + middle_ns)


def test_tags_off_the_second_make_no_difference():
    (track,) = tracks_of(*recording(start=START.plus(-0.003)))
    assert_clock(track, 50)


def test_a_track_across_midnight_and_the_week_belongs_to_the_day_it_began():
    mjd = next(mjd for mjd in range(MJD + 6, MJD + 400, 7) if track_starts_s(mjd)[-1] > 86_400 - 600)
    start = GpsTime(2400 + (mjd - MJD) // 7, 6 * 86_400 + track_starts_s(mjd)[-1] + 18.0 - LEAD_S)
    epochs, ephemerides = recording(start=start, rate_hz=1 / 30)
    (track,) = tracks_of(epochs, ephemerides)
    assert (track.mjd, epochs[-1].time.week) == (mjd, start.week + 1)
    assert_clock(track, 50)


@pytest.mark.parametrize("at", [5, 27, 410, 799])
def test_a_restart_between_two_epochs_changes_nothing(at):
    epochs, ephemerides = recording(code_noise_m=0.3)
    maker = TrackMaker(ReceiverSettings(), sky_of(ephemerides))
    assert feed(maker, epochs[:at]) == []
    assert feed(restarted(maker, ephemerides), epochs[at:]) == tracks_of(epochs, ephemerides) != []


def test_a_restart_that_loses_two_minutes_and_a_clock_step_shortens_the_track():
    epochs, ephemerides = recording(clock_steps=(ClockStep(300),), clock_drift_ns_s=70)
    maker = TrackMaker(ReceiverSettings(), sky_of(ephemerides))
    feed(maker, epochs[: LEAD_S + 225])
    (track,) = feed(restarted(maker, ephemerides), epochs[LEAD_S + 345 :])
    # The drift acts for the 1 ms by which the tags have moved too.
    assert_clock(track, 50 + 1e6 + 70 * MIDDLE_S, length_s=660)


def test_an_outage_of_more_than_half_the_track_loses_it():
    epochs, ephemerides = recording()
    assert tracks_of(epochs[:200] + epochs[650:], ephemerides) == []


def test_damaged_state_is_refused():
    epochs, ephemerides = recording()
    maker = TrackMaker(ReceiverSettings(), sky_of(ephemerides))
    feed(maker, epochs[:100])
    stored = maker.snapshot()
    stored.samples.fitted[0].code_m = stored.samples.fitted[0].code_m[8:]
    with pytest.raises(ValueError, match="running track"):
        TrackMaker(ReceiverSettings(), sky_of(ephemerides), stored)


def test_fifty_hertz_is_thinned_so_that_the_state_stays_small():
    epochs, ephemerides = recording()
    sizes = []
    for repeats in (1, 50):
        maker = TrackMaker(ReceiverSettings(), sky_of(ephemerides))
        feed(maker, (replace(e, time=e.time.plus(n / 50)) for e in epochs[:790] for n in range(repeats)))
        sizes.append(len(msgspec.json.encode(maker.snapshot())))
    assert sizes[0] == sizes[1] < 80_000


def test_short_tracks_are_left_out_unless_asked_for():
    epochs, ephemerides = recording(clock_drift_ns_s=0.5)
    late = epochs[LEAD_S + 480 :]
    assert tracks_of(late, ephemerides) == []
    (track,) = tracks_of(late, ephemerides, cggtts=CggttsSettings(shortest_track_s=300))
    assert_clock(track, 50 + 0.5 * MIDDLE_S, length_s=300)


def test_single_missing_codes_cost_nothing():
    epochs, ephemerides = recording()
    (whole,) = tracks_of(epochs, ephemerides)
    gappy = with_error(epochs, whole.rows[0].sat, "2W", np.nan, range(0, 830, 4))
    (track,) = tracks_of(gappy[:333] + gappy[335:], ephemerides)
    assert column(track, "L3P") == pytest.approx(column(whole, "L3P"), abs=0.01)


@pytest.mark.parametrize(
    ("error_m", "indices"),
    [
        (MILLISECOND_M, [400]),
        (MILLISECOND_M, range(320, 830)),
        (-MILLISECOND_M, range(830)),
        (np.inf, range(830)),
    ],
)
def test_a_grossly_wrong_code_costs_its_own_lines_and_no_other(error_m, indices):
    epochs, ephemerides = recording()
    (whole,) = tracks_of(epochs, ephemerides)
    sat = whole.rows[0].sat
    (track,) = tracks_of(with_error(epochs, sat, "2W", error_m, indices), ephemerides)
    kept = {(row.sat, row.signal): row.refsys_ns for row in track.rows}
    expected = {(row.sat, row.signal): row.refsys_ns for row in whole.rows}
    del expected[sat, "L2P"], expected[sat, "L3P"]
    assert kept == pytest.approx(expected, abs=0.002)


def test_a_satellite_flagged_during_the_track_is_left_out():
    epochs, ephemerides = recording(protocol="ubx", rate_hz=1 / 30)
    sat = tracks_of(epochs, ephemerides)[1].rows[0].sat
    own = next(each for each in ephemerides if each.sat == sat)
    before = [each for each in ephemerides if each.sat != sat] + [own]
    flagged = msgspec.structs.replace(own, healthy=False, toe=START.plus(600))
    assert sat not in column(tracks_of(epochs, [*before, flagged])[1], "E1")


def test_no_track_without_a_position_or_ephemerides_or_from_sparse_epochs():
    epochs, ephemerides = recording(rate_hz=1 / 30)
    assert feed(TrackMaker(ReceiverSettings(), sky_of(ephemerides)), epochs, position_m=None) == []
    assert tracks_of(epochs, []) == []
    assert tracks_of(epochs[::4], ephemerides) == []


def test_repeated_epochs_are_ignored_and_an_older_file_is_taken():
    epochs, ephemerides = recording(rate_hz=1 / 30)
    older, earlier = recording(rate_hz=1 / 30, start=START.plus(-4 * 960))
    tracks = tracks_of(epochs[:20] + epochs[10:] + epochs[-9:] + older, ephemerides + earlier)
    assert [track.sttime for track in tracks] == [STTIME, "111800"]
    for track in tracks:
        assert_clock(track, 50)


def test_one_band_without_an_ionosphere_model_says_that_nothing_was_taken_off():
    epochs, ephemerides = recording(signals=("G1C",), rate_hz=1 / 30, ionosphere_m=0)
    maker = TrackMaker(ReceiverSettings(), sky_of(ephemerides, with_ionosphere=False))
    (track,) = feed(maker, epochs) + maker.finish()
    assert_clock(track, 50, "L1C")
    assert {(row.mdio_ns, row.msio_ns, len(row.line)) for row in track.rows} == {(0, None, 113)}
    assert (
        track.blue,
        maker.header(
            "G", None, POSITION_M, Evidence(clock=None, position=None, calibrated=())
        ).measured_ionosphere,
    ) == ([], False)


def test_satellites_that_all_disagree_give_no_line():
    epochs, ephemerides = recording(rate_hz=1 / 30)
    assert tracks_of(epochs, ephemerides)
    wrong = [
        msgspec.structs.replace(each, af0_s=each.af0_s + 1e-3 * int(each.sat[1:]))
        if hasattr(each, "sat")
        else each
        for each in ephemerides
    ]
    assert tracks_of(epochs, wrong) == []
