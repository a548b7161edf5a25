"""Which of a link's values are the difference of two labs' clocks, behind two real pipelines."""

from dataclasses import replace
from functools import cache

import pytest
from msgspec.structs import replace as with_fields

from tests.support.linked import Linked, simulated
from triblue.config.settings import DelaySettings
from triblue.simulator import ClockStep, Scenario, second_antenna

EPOCHS = 70
NEAR = Scenario(signals=("G1C", "G2X", "G5X", "E1X", "E5X"), rate_hz=1 / 30)
OTHER = second_antenna(NEAR, 12, -5, 1)
FAR = replace(OTHER, position_m=(3_582_105.0, 532_590.0, 5_232_755.0))
GPS = ("G1C", "G2X", "G5X")


def lab(scenario, calibrated=NEAR.signals, **settings):
    delays = DelaySettings(internal_ns=dict.fromkeys(calibrated, 0.0))
    return simulated(scenario, EPOCHS, clock="external", delays=delays, **settings)


@cache
def good_a():
    return lab(NEAR)


def flags(payload):
    names = "average", "iono_free", "blue"
    found = {name: getattr(payload, f"{name}_lab_clock") for name in names}
    return found | {each.signal: each.lab_clock for each in payload.signals} | {"all": payload.lab_clock}


def good(payload):
    return {name for name, flag in flags(payload).items() if flag}


def test_a_stray_epoch_is_not_good_and_its_neighbours_are():
    stray = replace(OTHER, clock_steps=(ClockStep(60 * 30, 90e-9), ClockStep(61 * 30, -90e-9)))
    before, at, after = Linked(good_a(), lab(stray)).play().on("epoch/G")[59:62]
    assert (good(at), at.phase_lab_clock, before.lab_clock, after.lab_clock) == (set(), 0, 1, 1)


def test_without_a_delay_for_l5_only_the_values_with_l5_are_in_doubt():
    link = Linked(good_a(), lab(OTHER, ("G1C", "G2X", "E1X", "E5X"))).play()
    for kind in "epoch", "track":
        gps, galileo = link.on(f"{kind}/G")[-1], link.on(f"{kind}/E")[-1]
        assert good(gps) == {"L1C", "L2C", "L3P", "blue"}
        assert gps.caveats in ("lab/b: no calibrated delay for G5X", "lab/b: no calibrated delay for L5C")
        assert [each.signal for each in gps.signals if each.caveats] == ["L5C"]
        assert (good(galileo), galileo.caveats) == (set(flags(galileo)), None)
    assert (link.on("epoch/G")[-1].phase_lab_clock, link.on("track/G")[-1].phase_lab_clock) == (1, 0)
    assert link.status().lab_clock == 0


@pytest.mark.parametrize(("timing_systems", "of_status"), [((), 0), (("G",), 1)])
def test_delays_for_gps_only(timing_systems, of_status):
    link = Linked(good_a(), lab(OTHER, GPS, timing_systems=timing_systems)).play()
    for kind in "epoch", "track":
        assert (link.on(f"{kind}/G")[-1].lab_clock, good(link.on(f"{kind}/E")[-1])) == (1, set())
    assert (link.on("epoch/E")[-1].phase_lab_clock, link.status().lab_clock) == (0, of_status)


def test_the_ionosphere_counts_against_single_signals_and_the_average_on_a_long_baseline():
    link = Linked(good_a(), lab(FAR)).play()
    for kind in "epoch", "track":
        assert good(link.on(f"{kind}/G")[-1]) == {"L3P", "iono_free", "blue", "all"}
        latest = link.on(f"{kind}/G")[-1]
        assert "ionosphere" in latest.signals[0].caveats
        assert (latest.lab_clock, latest.average_lab_clock) == (1, 0)


@pytest.mark.parametrize(("scenario", "at_last"), [(OTHER, 1), (FAR, 0)])
def test_a_headers_position_counts_only_behind_a_measured_short_baseline(scenario, at_last):
    header_m = second_antenna(scenario, 0.8, 0, 0).position_m
    epochs = Linked(good_a(), lab(scenario, header_m=header_m)).play().on("epoch/G")
    assert (epochs[3].blue_lab_clock, epochs[-1].blue_lab_clock) == (0, at_last)
    assert "lab/b: the position" in epochs[3].caveats


def test_a_waiting_track_keeps_its_evidence_across_a_restart_and_an_older_station_has_none():
    link = Linked(good_a(), lab(OTHER))
    a, b = ([each for epoch in side[1] for each in epoch if hasattr(each, "mjd")] for side in link._sides)
    for track in a:
        link.link.handle(0, track)
    link.restart()
    new, old = (link.link.handle(1, each)[0].payload for each in (b[0], with_fields(b[1], evidence=None)))
    assert (new.lab_clock, good(old)) == (1, set())


def test_the_status_follows_a_side_that_has_lost_its_tie_and_sends_no_more():
    link = Linked(good_a(), good_a()).play()
    assert link.status().lab_clock == 1
    link.link.handle(
        1, with_fields(good_a()[0], lab_clock=0, caveat_clock=1, caveats="the counter is silent")
    )
    assert link.status().caveats.endswith("lab/b: the counter is silent")
