"""What u-blox, Septentrio and NovAtel receivers say of their antennas and of interference."""

import struct

import pytest
from pyubx2 import UBXReader

from tests.support import made_sbf
from tests.support.data import real
from tests.support.decoding import fed, frames_in, of_kind
from tests.support.made_frames import range_log, range_row, rawx, rawx_row, ubx
from triblue_drivers.events import RfPath, RfReport

OEM7 = 1 << 25


def reports(*parts):
    return of_kind(RfReport, fed(*parts)[1])


def flags(report):
    return report.jamming, report.spoofing, report.antenna


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("raw/ubx/f9t_5min.ubx", {(None, None, "ok")}),
        ("raw/novatel/gav_test1_rx1.gps", {(None, None, "ok")}),
        ("raw/novatel/oem719_base.gps", {(True, False, "ok"), (False, False, "ok")}),
        ("raw/sbf/mosaic_12s.sbf", {(None, None, "ok"), (False, False, "ok")}),
        ("rf/ubx-sec-sig-v1-v2-osnma.ubx", {(False, False, None), (True, True, None), (True, False, None)}),
    ],
)
def test_real_receivers(name, told):
    assert set(map(flags, reports(real(name).read_bytes()))) == told


def test_gain_and_noise_are_those_that_pyubx2_reads():
    frames = frames_in(real("raw/ubx/f9t_5min.ubx").read_bytes())
    frame = next(frame for frame in frames if frame[2:4] == b"\x0a\x38")
    peer = UBXReader.parse(frame)
    assert reports(frame)[0].paths == (
        RfPath(gain_percent=round(peer.agcCnt_01 / 81.91, 1), noise=peer.noisePerMS_01),
        RfPath(gain_percent=round(peer.agcCnt_02 / 81.91, 1), noise=peer.noisePerMS_02),
    )


def test_the_other_forms_of_gain():
    compact = reports(real("rf/ubx-mon-rf-compact.ubx").read_bytes())[0]
    assert [(path.gain_percent, path.noise) for path in compact.paths] == [(60.0, 69), (64.3, 39)]
    mosaic = reports(real("raw/sbf/mosaic_12s.sbf").read_bytes())[0]
    assert len(mosaic.paths) == 12 and all(30 < path.gain_db < 65 for path in mosaic.paths)


def mon_hw(antenna, jamming=0):
    return ubx(b"\x0a\x09", bytes(20) + bytes([antenna, 1, jamming << 2]) + bytes(37))


@pytest.mark.parametrize(
    ("frame", "told"),
    [
        (mon_hw(4, jamming=1), (False, None, "open")),
        (mon_hw(3, jamming=3), (True, None, "short")),
        (ubx(b"\x01\x03", bytes(7) + bytes([2 << 3]) + bytes(8)), (None, True, None)),
        (range_log(1000.0, range_row(), status=OEM7 | 1 << 5 | 1 << 9), (False, True, "open")),
        (range_log(1000.0, range_row(), status=1 << 6 | 1 << 9 | 1 << 15), (None, None, "short")),
        (
            made_sbf.block(4014, 1000, bytes(6) + struct.pack("<2I4B", 0, 0x20, 0, 4, 0, 0)),
            (None, None, "short"),
        ),
        (
            made_sbf.block(4092, 1000, struct.pack("<3B3xIH2B", 1, 8, 1, 1575420000, 0, 8, 0)),
            (True, True, None),
        ),
        (
            made_sbf.block(4092, 1000, struct.pack("<3B3xIH2B", 1, 8, 0, 1575420000, 0, 1, 0)),
            (False, False, None),
        ),
        (made_sbf.block(4245, 1000, struct.pack("<Hf4Q", 6, 0, 3, 1, 0, 0)), (None, True, None)),
        (made_sbf.block(4245, 1000, struct.pack("<Hf4Q", 6, 0, 3, 3, 0, 0)), (None, False, None)),
    ],
)
def test_faults_that_no_recording_has(frame, told):
    assert flags(reports(frame, frame)[-1]) == told


def test_polls_and_unknown_forms_tell_nothing():
    messages = b"\x0a\x38", b"\x0a\x09", b"\x27\x09", b"\x01\x03"
    assert not reports(*(ubx(message, payload) for message in messages for payload in (b"", b"\x07" * 9)))


def test_a_message_that_has_stopped_no_longer_counts():
    spoofed = ubx(b"\x27\x09", bytes([2, 0b101_000, 0, 0]))
    found = reports(rawx(1000, rawx_row()), spoofed, mon_hw(2), rawx(1400, rawx_row()), mon_hw(2))
    assert [flags(report) for report in found[-2:]] == [(None, True, "ok"), (None, None, "ok")]
