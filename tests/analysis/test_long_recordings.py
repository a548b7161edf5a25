"""A long recording is analysed a few passes at a time, with the results of all at once."""

from dataclasses import replace

import msgspec
import pytest

from tests.support.analysis import simulated_events
from triblue.config.settings import ReceiverSettings
from triblue.studies.analyze import samples
from triblue.studies.analyze.experiment import analyse
from triblue.studies.analyze.intake import taken_in
from triblue_drivers.epoch import Epoch


@pytest.fixture(scope="module")
def three_days():
    return simulated_events(3 * 288, rate_hz=1 / 300, signals=("G1C", "G2W"))


def in_small_stretches(monkeypatch):
    monkeypatch.setattr(samples, "_BLOCK_ROWS", 200)
    monkeypatch.setattr(samples, "_MIN_STRETCH_ROWS", 1)


def flat(value):
    if isinstance(value, dict | list | tuple):
        parts = value.values() if isinstance(value, dict) else value
        return [leaf for part in parts for leaf in flat(part)]
    return [f"{value:z.8f}" if isinstance(value, float) else value]


@pytest.mark.parametrize("chosen", [(), ("G05",), ("G05", 3)])
def test_stretches_give_the_results_of_the_whole(three_days, monkeypatch, chosen):
    whole = analyse(three_days, "week", ReceiverSettings(), *chosen)[0]
    in_small_stretches(monkeypatch)
    in_parts = analyse(three_days, "week", ReceiverSettings(), *chosen)[0]
    assert whole.signals[0].n > 20
    assert flat(msgspec.to_builtins(in_parts)) == flat(msgspec.to_builtins(whole))


def test_a_stretch_is_one_pass_however_long_the_recording(three_days, monkeypatch):
    in_small_stretches(monkeypatch)
    with taken_in(three_days, "week", ReceiverSettings(), "G05") as intake:
        stretches = list(intake.samples.stretches(intake.samples.satellites[0], intake.times_s))
        spans_s = [intake.times_s[each["epoch"][-1]] - intake.times_s[each["epoch"][0]] for each in stretches]
    assert len(spans_s) >= 3
    assert max(spans_s) < 8 * 3600


@pytest.mark.parametrize("block_rows", [200, 60_000])
def test_a_satellite_that_never_sets_is_held_for_25_hours_at_a_time(three_days, monkeypatch, block_rows):
    monkeypatch.setattr(samples, "_BLOCK_ROWS", block_rows)
    first = next(event for event in three_days if isinstance(event, Epoch))
    standing = [replace(first, time=first.time.plus(600 * index)) for index in range(400)]
    with taken_in(standing, "geo", ReceiverSettings(), str(first.sat[0])) as intake:
        stretches = intake.samples.stretches(intake.samples.satellites[0], intake.times_s)
        assert [len(set(each["epoch"])) for each in stretches] == [150, 150, 100]
