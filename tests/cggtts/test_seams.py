"""Tracks where the clock, the time tags or the navigation data change under them."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from tests.support.data import real
from tests.support.simulated_tracks import POSITION_M, column, recording, tracks_of
from triblue.config.settings import CggttsSettings, ReceiverSettings
from triblue.pipeline.recorded_tracks import recorded_tracks
from triblue.simulator import ClockStep
from triblue_drivers.epoch import Epoch
from triblue_drivers.files.recording import Recording, read_navigation
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.signals import NS_PER_M

SHORT = CggttsSettings(shortest_track_s=390)


def stepped(epochs, size_ns, first, last):
    return [
        replace(epoch, pseudorange_m=epoch.pseudorange_m + size_ns / NS_PER_M * (first <= at <= last))
        for at, epoch in enumerate(epochs)
    ]


@pytest.mark.parametrize(
    ("interval_s", "size_ns", "first", "last", "length_s"),
    [
        (30, 500, 24, 99, 690),  # the last three epochs: fewer are strays
        (30, -500, 0, 3, 690),  # the first three
        (30, 30, 20, 99, 570),
        (1, 100, 607, 999, 585),  # inside a block of 15 s
        (1, 300_000, 607, 999, 585),
    ],
)
def test_no_line_is_fitted_across_a_step_that_nobody_reported(interval_s, size_ns, first, last, length_s):
    epochs, ephemerides = recording(rate_hz=1 / interval_s, code_noise_m=0.3)
    epochs = stepped(epochs, size_ns, first, last)
    (track,) = tracks_of(epochs, ephemerides, cggtts=SHORT)
    assert np.mean(list(column(track, "L3P").values())) == pytest.approx(50, abs=1)
    assert set(column(track, "L3P", "length_s").values()) == {length_s}
    assert tracks_of(epochs, ephemerides) == []


def test_a_change_of_frequency_is_no_step():
    epochs, ephemerides = recording(rate_hz=1 / 30, code_noise_m=0.3)
    epochs = [
        replace(epoch, pseudorange_m=epoch.pseudorange_m + 40.0 * max(at - 20, 0))
        for at, epoch in enumerate(epochs)
    ]
    assert len(tracks_of(epochs, ephemerides)) == 1


def test_a_step_too_small_for_the_codes_is_found_by_the_phase():
    epochs, ephemerides = recording(rate_hz=1 / 30, clock_steps=(ClockStep(600, 8e-9),))
    ((_, track),) = recorded_tracks(
        [*ephemerides, *epochs], ReceiverSettings(position=POSITION_M, cggtts=SHORT)
    )
    assert list(column(track, "L3P").values()) == pytest.approx([50] * len(column(track, "L3P")), abs=0.05)


@pytest.mark.parametrize("weeks", [-1024, -1, 1, 1024])
def test_one_epoch_with_a_wrong_week_costs_only_itself(weeks):
    epochs, ephemerides = recording(rate_hz=1 / 30)
    stray = replace(epochs[14], time=GpsTime(epochs[14].time.week + weeks, epochs[14].time.tow_s))
    settings = ReceiverSettings(position=POSITION_M)
    found = list(recorded_tracks([*ephemerides, *epochs[:14], stray, *epochs[15:]], settings))
    assert found == list(recorded_tracks([*ephemerides, *epochs[:14], *epochs[15:]], settings)) != []


@pytest.mark.parametrize("day", [124, 127])
def test_each_day_has_its_own_model_of_the_ionosphere_in_any_order(day):
    stems = {
        124: "rinex/nya1-2024-124/NYA100NOR_S_20241240000_01D",
        127: "rinex/nya1-2024-127-128/NYA100NOR_S_20241270000_01D",
    }
    events = Recording(real(f"{stems[day]}_30S_MO.crx.gz"))
    epochs = list(islice((each for each in events if isinstance(each, Epoch)), 1000, 1070))
    settings = ReceiverSettings(position=(1202434.130, 252632.221, 6237772.435))

    def modelled_ns(*days):
        given = read_navigation([real(f"{stems[each]}_GN.rnx.gz") for each in days])
        return column(next(recorded_tracks([*given, *epochs], settings))[1], "L1C", "mdio_ns")

    assert modelled_ns(124, 127) == modelled_ns(127, 124) == modelled_ns(day)
