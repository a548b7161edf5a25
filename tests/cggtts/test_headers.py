"""One header must hold for a day's tracks."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.simulated_tracks import POSITION_M, column, feed, recording, sky_of
from triblue.cggtts.tracks.maker import TrackMaker
from triblue.config.settings import DelaySettings, ReceiverSettings
from triblue.payloads.evidence import Evidence
from triblue.pipeline.recorded_tracks import recorded_tracks
from triblue_drivers.events import AntennaPosition, ReceiverInfo

EVIDENCE = Evidence(clock=None, position=None, calibrated=("G1C", "G2W", "G2P", "G2L", "G2X", "G2S"))
SECOND_TRACK = 32  # the first epoch after the first track has been made


def two_tracks(later=lambda epoch: epoch, moved_m=0.0, signals=(), **settings):
    epochs, ephemerides = recording(1800, rate_hz=1 / 30, signals=signals, protocol="novatel")
    maker, found = TrackMaker(ReceiverSettings(**settings), sky_of(ephemerides)), []
    elsewhere_m = (POSITION_M[0] + moved_m, *POSITION_M[1:])
    for part, position_m in (
        (epochs[:SECOND_TRACK], POSITION_M),
        (map(later, epochs[SECOND_TRACK:]), elsewhere_m),
    ):
        track = feed(maker, part, position_m=position_m)[0]
        found.append((maker.header("G", None, position_m, EVIDENCE), track))
    return found


def test_an_estimated_position_is_held_while_it_only_wanders():
    (first, _), (second, track) = two_tracks(moved_m=2.0)
    assert first == second
    assert all(abs(time_ns - 50) < 0.05 for time_ns in column(track, "L3P").values())
    (first, _), (second, _) = two_tracks(moved_m=20.0)
    assert second.position_m[0] - first.position_m[0] == 20


def test_l3p_keeps_its_signals_when_one_of_them_fades():
    def without_2w(epoch):
        return replace(epoch, pseudorange_m=np.where(epoch.signal == "2W", np.nan, epoch.pseudorange_m))

    (first, before), (second, after) = two_tracks(without_2w)
    assert first == second
    assert first.comments == "L3P from C1C and C2W"
    assert column(before, "L3P")
    assert {row.signal for row in after.rows} == {"L1C", "L2C", "L5C"}
    assert set(column(after, "L1C", "msio_ns").values()) == {None}
    # The offsets that were learned against the pair carry the time on.
    assert len(after.blue) >= 6
    assert all(abs(each.time_ns - 50) < 0.1 and each.time_pair_ns is None for each in after.blue)


def test_the_header_lists_the_delay_of_the_signal_that_was_used():
    delays = DelaySettings(internal_ns={"G2P": 21.5, "G2L": 9.0})
    (header, _), _ = two_tracks(signals=("G1C", "G2W", "G2P", "G2S"), delays=delays)
    assert (header.delays_ns["GPS P2"], header.delays_ns["GPS C2"]) == (21.5, 0.0)
    assert header.comments == "L3P from C1C and C2P"


@pytest.mark.parametrize(("model", "apart_m"), [("NEW", 1.5), ("OLD", 8)])
def test_a_track_is_not_given_the_position_or_the_name_that_comes_after_it(model, apart_m):
    epochs, ephemerides = recording(1800, rate_hz=1 / 30)
    moved_m = (POSITION_M[0] + apart_m, *POSITION_M[1:])
    events = [
        *ephemerides,
        ReceiverInfo(model="OLD"),
        AntennaPosition(POSITION_M, fixed=True),
        *epochs[:27],
        ReceiverInfo(model=model),
        AntennaPosition(moved_m, fixed=True),
        *epochs[27:],
    ]
    headers = [header for header, _ in recorded_tracks(events, ReceiverSettings())]
    assert [header.receiver.split()[0] for header in headers] == ["OLD", model]
    assert [header.position_m[0] - POSITION_M[0] for header in headers] == pytest.approx(
        [0, apart_m], abs=0.001
    )


@pytest.mark.parametrize(
    ("change", "tracks"),
    [
        ({}, 1),
        ({"position": (POSITION_M[0] + 8, *POSITION_M[1:])}, 0),
        ({"delays": DelaySettings({}, 9.0)}, 0),
    ],
)
def test_codes_from_before_a_change_of_the_station_are_not_corrected_with_the_new_values(change, tracks):
    epochs, ephemerides = recording(rate_hz=1 / 30)
    maker = TrackMaker(ReceiverSettings(), sky_of(ephemerides))
    feed(maker, epochs[:20])
    maker = TrackMaker(ReceiverSettings(**change), sky_of(ephemerides), maker.snapshot())
    assert len(feed(maker, epochs[20:]) + maker.finish()) == tracks
