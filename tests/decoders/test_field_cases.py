"""What goes wrong at real stations, for a u-blox and a NovAtel alike."""

import struct

import numpy as np
import pytest

from tests.support import made_frames as made
from tests.support.decoding import epochs_of, fed, names, notices, of_kind
from triblue_drivers.epoch import HALF_CYCLE_APPLIED, HALF_CYCLE_UNRESOLVED, SLIP, Epoch
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.stream.decoder import StreamDecoder


class Ublox:
    log = staticmethod(made.rawx)
    saturated_lock_s, measurements, other_log = 64.5, "UBX-RXM-RAWX", made.ubx(b"\x01\x61", bytes(4))

    @staticmethod
    def row(sat="G07", signal="1C", *, channel=0, lock_s=64.5, phase=True, resolved=True, applied=False):
        gnss = {"G": 0, "E": 2, "C": 3, "R": 6}[sat[0]]
        number = {"G5Q": 7, "E5Q": 4, "E7Q": 6, "E6C": 9, "Gnew": 30}.get(sat[0] + signal, 0)
        tracking = 1 | phase << 1 | resolved << 2 | applied << 3
        sv, lock_ms = int(sat[1:]) or 255, round(lock_s * 1000)
        return made.rawx_row(gnss, sv, number, frequency=channel + 7, lock_ms=lock_ms, tracking=tracking)

    @staticmethod
    def false_header(length):
        return b"\xb5\x62\x02\x15" + struct.pack("<H", length)


class Novatel:
    log = staticmethod(made.range_log)
    saturated_lock_s, measurements, other_log = 1e6, "RANGEB", made.novatel(101, bytes(44))

    @staticmethod
    def row(sat="G07", signal="1C", *, channel=0, lock_s=500, phase=True, resolved=True, applied=False):
        system, prn = {"G": 0, "R": 1, "E": 3, "C": 4}[sat[0]], int(sat[1:])
        number = {"G5Q": 14, "E1C": 2, "E5Q": 12, "E7Q": 17, "E6C": 7, "Gnew": 30}.get(sat[0] + signal, 0)
        tracking = phase << 10 | resolved << 11 | 1 << 12 | applied << 28
        prn += 37 if sat[0] == "R" and prn else 0
        return made.range_row(system, prn, number, channel=channel + 7, lock_s=lock_s, tracking=tracking)

    @staticmethod
    def false_header(length):
        return made.novatel(43, b"")[:8] + struct.pack("<H", length) + bytes(18)


@pytest.fixture(params=[Ublox, Novatel])
def rx(request):
    return request.param


def flags_of(rx, *states, interval_s=1):
    """The flags of one signal through epochs with these states; None is an epoch without it."""
    rows = [[rx.row("G30")] + ([] if state is None else [rx.row(**state)]) for state in states]
    epochs = epochs_of(*(rx.log(100 + n * interval_s, *each) for n, each in enumerate(rows)))
    return [int(epoch.flags[0]) for epoch in epochs if epoch.sat[0] == "G07"]


def test_prompts_and_other_protocols_between_frames_cost_nothing_and_junk_is_counted(rx):
    between = [b"[COM1]", b"<OK\r\n", b'{"class":"VERSION"}\r\n', made.nmea(b"GPGSV,1,1,00"), bytes(range(9))]
    decoder, events = fed(*(junk + rx.log(n, rx.row()) for n, junk in enumerate(between)))
    assert [epoch.time.tow_s for epoch in of_kind(Epoch, events)] == [0, 1, 2, 3, 4]
    assert decoder.counters["junk_bytes"] == 6 + 3 + 19 + 9


@pytest.mark.parametrize("length", [0, 30, 8000, 65535])
def test_a_false_header_neither_swallows_nor_delays_the_next_frame(rx, length):
    decoder = StreamDecoder()
    for tow_s in (1, 2):
        events = decoder.feed(rx.false_header(length) + rx.log(tow_s, rx.row()))
        assert [epoch.time.tow_s for epoch in of_kind(Epoch, events)] == [tow_s]


def test_a_signal_of_newer_firmware_is_skipped_counted_and_told_once(rx):
    decoder, events = fed(*(rx.log(n, rx.row(signal="new"), rx.row()) for n in range(3)))
    assert [names(epoch) for epoch in of_kind(Epoch, events)] == [["G07 1C"]] * 3
    assert decoder.counters["unknown_signals"] == 3
    (notice,) = notices(events)
    assert "signal 30 of GPS is unknown" in notice


def test_the_missing_message_is_named(rx):
    assert rx.measurements in fed(made.nmea(b"GPGSV,1,1,00"))[0].why_no_epochs()
    assert f"enable {rx.measurements}" in fed(rx.other_log)[0].why_no_epochs()


def test_an_epoch_without_satellites_points_to_the_antenna(rx):
    decoder, events = fed(rx.log(1))
    assert not of_kind(Epoch, events)
    assert "check the antenna" in decoder.why_no_epochs()


def test_week_0_waits_for_the_time(rx):
    decoder, events = fed(rx.log(5, rx.row(), week=0))
    assert not of_kind(Epoch, events)
    assert "view of the sky" in decoder.why_no_epochs()
    assert of_kind(Epoch, decoder.feed(rx.log(6, rx.row())))[0].time == GpsTime(made.WEEK, 6)


def test_the_week_turns_without_a_slip(rx):
    epochs = epochs_of(rx.log(604_799, rx.row()), rx.log(604_800, rx.row()), rx.log(1, rx.row(), week=2301))
    assert [epoch.time for epoch in epochs] == [(2300, 604_799), (2301, 0), (2301, 1)]
    assert not any(epoch.flags.any() for epoch in epochs)


def test_tags_off_the_second_and_their_steps_are_kept(rx):
    tags_s = [10.997, 11.997, 12.998, 13.997]
    epochs = epochs_of(*(rx.log(tag_s, rx.row()) for tag_s in tags_s))
    assert [epoch.time.tow_s for epoch in epochs] == tags_s
    assert {(each.pseudorange_m[0], each.phase_cyc[0], each.flags[0]) for each in epochs} == {
        (made.CODE_M, made.PHASE_CYC, 0)
    }


def test_a_repeated_epoch_is_given_once(rx):
    assert len(epochs_of(rx.log(1, rx.row()), rx.log(1, rx.row()))) == 1


def test_an_unresolved_half_cycle_is_flagged_and_its_correction_is_a_slip(rx):
    states = {"resolved": False}, {"applied": True}, {"applied": True}, {}
    assert flags_of(rx, *states) == [
        HALF_CYCLE_UNRESOLVED,
        HALF_CYCLE_APPLIED | SLIP,
        HALF_CYCLE_APPLIED,
        SLIP,
    ]
    assert epochs_of(rx.log(1, rx.row(applied=True)))[0].phase_cyc[0] == made.PHASE_CYC


def test_a_slip_is_held_until_the_next_valid_phase(rx):
    states = (
        {},
        {"lock_s": 0.5, "phase": False},
        {"lock_s": 1.5, "phase": False},
        {"lock_s": 2.5},
        {"lock_s": 3.5},
    )
    assert flags_of(rx, *states) == [0, 0, 0, SLIP, 0]
    (epoch,) = epochs_of(rx.log(1, rx.row(phase=False)))
    assert np.isnan(epoch.phase_cyc[0]) and epoch.pseudorange_m[0] == made.CODE_M


def test_a_lock_time_that_rose_too_little_is_a_slip(rx):
    assert flags_of(rx, {"lock_s": 5}, {"lock_s": 20}, {"lock_s": 50}, interval_s=30) == [0, SLIP, 0]
    assert flags_of(rx, {"lock_s": 1}, None, None, {"lock_s": 2}, None, {"lock_s": 4}) == [0, SLIP, 0]


def test_a_saturated_lock_time_is_no_slip(rx):
    assert flags_of(rx, *[{"lock_s": rx.saturated_lock_s}] * 3, interval_s=300) == [0, 0, 0]


def test_glonass_without_slot_or_channel_is_skipped_with_the_reason(rx):
    _, events = fed(rx.log(1, rx.row("R00"), rx.row("R05", channel=100), rx.row("R26", channel=-6)))
    (epoch,) = of_kind(Epoch, events)
    assert (names(epoch), epoch.frequency_hz[0]) == (["R26 1C"], 1602e6 - 6 * 562_500)
    assert [("slot" in notice, "channel" in notice) for notice in notices(events)] == [(1, 0), (0, 1)]


def test_high_numbers_and_any_set_of_bands_come_sorted(rx):
    wanted = ["G33 1C", "G33 5Q", "E11 1C", "E11 7Q", "E36 5Q", "E36 6C", "C63 2I"]
    (epoch,) = epochs_of(rx.log(1, *(rx.row(*name.split()) for name in reversed(wanted))))
    assert names(epoch) == wanted
    assert list(epoch.frequency_hz / 1e3) == [1575420, 1176450, 1575420, 1207140, 1176450, 1278750, 1561098]
