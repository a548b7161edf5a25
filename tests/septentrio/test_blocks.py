"""SBF as other receivers and other firmware may send it."""

import math
import struct
from unittest.mock import Mock

import numpy as np
import pytest

from tests.support import made_sbf as made
from tests.support.data import real
from tests.support.decoding import comparable, epochs_of, fed, frames_in, info, names, notices, of_kind
from tests.support.made_sbf import WEEK, block, master, meas_epoch, meas_extra, other
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch
from triblue_drivers.events import AntennaPosition
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.navbits import beidou, glonass, lnav
from triblue_drivers.septentrio.pages import decode_page
from triblue_drivers.signals import LIGHT_M_S
from triblue_drivers.stream.decoder import StreamDecoder

EQUATOR_M = 6_378_137.0


def flags_of(*blocks):
    return [epoch.flags.tolist() for epoch in epochs_of(*blocks)]


def test_other_signals_are_offsets_from_their_master():
    (epoch,) = epochs_of(meas_epoch(1.997, master(5, 0, other(2))))
    assert (epoch.time, names(epoch)) == ((WEEK, 1.997), ["G05 1C", "G05 2W"])
    assert epoch.pseudorange_m.tolist() == [21_000_000.0, 20_999_997.5]
    assert epoch.phase_cyc - epoch.pseudorange_m * epoch.frequency_hz / LIGHT_M_S == pytest.approx([1.5, -70])
    assert epoch.doppler_hz == pytest.approx([1000, 1000 * 120 / 154 - 0.03])
    assert epoch.cn0_dbhz.tolist() == [40, 30]


def test_longer_sub_blocks_of_newer_firmware_are_stepped_over():
    def epoch(padding):
        masters = [master(svid, 0, other(padding=padding), padding=padding) for svid in (5, 6)]
        return comparable(epochs_of(meas_epoch(1, *masters, padding=padding)))

    assert epoch(4) == epoch(0) != []


def test_no_data_is_nan():
    absent = other(2, code_mm=-(2**18), doppler=-(2**20)), other(3, phase=-(2**23))
    (epoch,) = epochs_of(meas_epoch(1, master(5, 0, *absent), master(6, code_mm=0)))
    assert names(epoch) == ["G05 1C", "G05 2L", "G05 2W", "G06 1C"]
    known = np.isfinite([epoch.pseudorange_m, epoch.phase_cyc, epoch.doppler_hz]).astype(int)
    assert known.tolist() == [[1, 1, 0, 0], [1, 0, 0, 0], [1, 1, 0, 1]]


@pytest.mark.parametrize(
    ("sub_block", "flags", "name"),
    [
        (master(37), 0, "G37 1C"), (master(65, 8, info=1 << 3), 0, "R27 1C"), (master(71, 19), 0, "E01 6C"),
        (master(71, 19), 0x40, "E01 6B"), (master(245, 31, info=2 << 3), 0, "C63 7D"),
        (master(182, 31), 0, "J02 1L"), (master(198, 25), 0, "S41 5I"), (master(216, 15), 0, "I08 5A"),
    ],
)  # fmt: skip
def test_satellites_and_signals_are_named(sub_block, flags, name):
    assert names(*epochs_of(meas_epoch(1, sub_block, flags=flags))) == [name]


def test_what_has_no_name_or_no_frequency_is_skipped_counted_and_told_once():
    masters = (
        master(5, 0, other(31, info=30 << 3)),
        master(250),
        master(62, 8, info=8 << 3),
        master(40, 8, info=0),
    )
    decoder, events = fed(meas_epoch(1, *masters), meas_epoch(2, *masters))
    assert [names(epoch) for epoch in of_kind(Epoch, events)] == [["G05 1C"]] * 2
    assert decoder.counters["unknown_signals"] == 8
    assert len(notices(events)) == 4


def test_a_second_antenna_is_left_out():
    decoder, events = fed(meas_epoch(1, master(5, 1 << 5, code_mm=22_000_000_000), master(5)))
    assert of_kind(Epoch, events)[0].pseudorange_m.tolist() == [21_000_000]
    assert not decoder.counters["unknown_signals"]


def test_slips_and_half_cycles():
    states = [{}, {"lock_s": 1, "phase": -(2**23)}, {"lock_s": 2}, {"lock_s": 3, "info": 4}]
    blocks = (meas_epoch(n, master(**state)) for n, state in enumerate(states))
    assert flags_of(*blocks) == [[0], [0], [SLIP], [HALF_CYCLE_UNRESOLVED]]


def test_a_change_of_master_is_no_slip():
    blocks = meas_epoch(1, master(75, 17, other(21))), meas_epoch(2, master(75, 21, other(17)))
    assert flags_of(*blocks) == [[0, 0], [0, 0]]


def test_meas_extra_is_matched_by_signal_and_shows_slips_within_a_lock():
    both = master(5, 0, other(2))
    blocks = [meas_epoch(n, both) + meas_extra(n, (5, 2, n // 2, 4), (5, 0, 255, 1)) for n in range(3)]
    assert flags_of(*blocks) == [[0, 0], [0, 0], [0, SLIP]]
    assert epochs_of(*blocks)[0].cn0_dbhz.tolist() == [40 + 1 / 32, 30 + 4 / 32]


@pytest.mark.parametrize(("follows", "learnt_from"), [("", 1), ("extra", 0), ("end", 1)])
def test_an_epoch_comes_out_with_its_last_block(follows, learnt_from):
    decoder = StreamDecoder()
    for n in range(4):
        events = decoder.feed(meas_epoch(n) + (meas_extra(n, (5, 0, 0, 0)) if follows == "extra" else b""))
        if n >= learnt_from:
            assert of_kind(Epoch, events)[-1].time == (WEEK, n)
        if follows == "end":
            assert len(of_kind(Epoch, events + decoder.feed(block(made.END_OF_MEAS, n)))) == 1


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        ([meas_epoch(1, week=65_535)], "does not know the time"),
        ([meas_epoch(1, flags=0x80)], "permission"),
        ([block(4109, n, bytes(50)) for n in range(3)], "only as Meas3"),
        ([block(5914, 1, bytes(6) + b"\x12\7")], "enable SBF MeasEpoch"),
    ],
)
def test_a_stream_without_epochs_says_why(blocks, cause):
    decoder, events = fed(*blocks)
    assert not of_kind(Epoch, events)
    assert cause in decoder.why_no_epochs()


def test_meas3_is_told_only_where_it_is_alone():
    assert ["enable MeasEpoch" in each for each in notices(fed(*(block(4109, n) for n in range(9)))[1])] == [
        True
    ]
    assert notices(fed(*(block(4109, n) + meas_epoch(n) for n in range(9)))[1]) == []


def test_a_stale_leap_second_count_is_only_a_warning():
    _, events = fed(block(5914, 1, bytes(6) + b"\x13\7"), meas_epoch(1))
    assert "19 leap seconds" in notices(events)[0]
    assert of_kind(Epoch, events)[0].time == (WEEK, 1)


@pytest.mark.parametrize(
    ("flags", "state", "clock", "smoothed"),
    [(0, None, None, False), (0, 0, "free", False), (2, 4, "external", True), (8, 4, "steered", False)],
)
def test_clock_and_smoothing_are_told(flags, state, clock, smoothed):
    status = b"" if state is None else block(4014, 1, struct.pack("<6x2I", state, 0))
    told = info(fed(status, meas_epoch(1, flags=flags))[1])
    assert (told.clock, told.code_smoothing) == (clock, smoothed)


def test_a_congested_port_is_told():
    assert "baud rate" in notices(fed(block(4014, 1, struct.pack("<6x2I", 0, 0x40)))[1])[0]


@pytest.mark.parametrize(("number", "marker"), [(4006, (0, EQUATOR_M, 0)), (4007, (0, math.pi / 2, 0))])
def test_the_antenna_is_above_the_marker(number, marker):
    def positions(*before, mode=3, error=0, datum=0):
        pvt = block(number, 1, struct.pack("<2B3d33xB", mode, error, *marker, datum))
        return of_kind(AntennaPosition, fed(*before, pvt)[1])

    setup = block(5902, 1, struct.pack("<242x3f", 1.5, 0.25, 0.125))
    (antenna,) = positions(setup)
    assert antenna.fixed
    assert antenna.ecef_m == pytest.approx((-0.25, EQUATOR_M + 1.5, 0.125), abs=1e-3)
    assert not positions()[0].fixed, "the antenna's height is not known yet"
    assert not positions(setup, mode=3 | 0x40)[0].fixed
    assert positions(mode=0, error=1) == positions(mode=0x81) == positions(datum=30) == []


def test_raw_pages_and_decoded_blocks_give_the_same_ephemerides():
    frames = frames_in(real("raw/sbf/mosaic_12s.sbf").read_bytes())
    decoded = of_kind(
        Ephemeris, fed(*(f for f in frames if made.number_of(f) in (5891, 4002, 4081, 4004)))[1]
    )
    raw = of_kind(Ephemeris, fed(*(f for f in frames if made.number_of(f) in (4017, 4023, 4026, 4047)))[1])
    assert len(raw) == 9
    assert set(raw) <= set(decoded)


def test_raw_pages_too_few_for_an_ephemeris_still_pass_their_own_checks():
    pages = Mock()
    for frame in frames_in(real("raw/sbf/mosaic_12s.sbf").read_bytes()):
        if (number := made.number_of(frame)) in (4017, 4026, 4047):
            tow_ms, week = struct.unpack_from("<IH", frame, 8)
            decode_page(number, frame, GpsTime(week, tow_ms / 1000), pages)
    assert {call.args[1] >> 232 for call in pages.lnav.mock_calls} == {lnav.PREAMBLE}
    assert {glonass.is_intact(call.args[2]) for call in pages.glonass.mock_calls} == {True}
    assert len({call.args[3] for call in pages.glonass.mock_calls}) == 1, "strings 2 to 7 are of one frame"
    assert sum(beidou.part(*call.args) is not None for call in pages.beidou.mock_calls) > 20
