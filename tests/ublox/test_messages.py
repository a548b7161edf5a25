import struct

import numpy as np
import pytest
from pyubx2 import GET, UBXMessage, UBXReader, llh2ecef

from tests.support.data import real
from tests.support.decoding import epochs_of, fed, frames_in, info, names, notices, of_kind
from tests.support.made_frames import nmea, rawx, rawx_row, ubx
from triblue_drivers.epoch import HALF_CYCLE_APPLIED, HALF_CYCLE_UNRESOLVED, Epoch
from triblue_drivers.events import AntennaPosition, ReceiverInfo

FIELDS = "gnssId svId prMes cpMes doMes cno prValid cpValid cpStd halfCyc subHalfCyc"


def rows_by_pyubx2(message):
    for number in range(1, message.numMeas + 1):
        gnss, sv, code, phase, doppler, cn0, code_valid, phase_valid, sigma, resolved, applied = (
            getattr(message, f"{field}_{number:02d}") for field in FIELDS.split()
        )
        sat = f"{'GSEC.JRI'[gnss]}{sv % 100:02d}"
        phase = phase if phase_valid and sigma != 15 else 0
        yield sat, code * code_valid, phase, doppler, cn0, not resolved, bool(applied)


@pytest.mark.parametrize("name", ["f9p_30min", "f9t_5min", "tripleband_walk", "f9p_qzsl6_nav"])
def test_pyubx2_reads_the_same_measurements(name):
    frames = [
        each for each in frames_in(real(f"raw/ubx/{name}.ubx").read_bytes()) if each[2:4] == b"\x02\x15"
    ]
    frames = frames[:: len(frames) // 30]
    for frame, epoch in zip(frames, epochs_of(*frames), strict=True):
        message = UBXReader.parse(frame)
        values = np.nan_to_num([epoch.pseudorange_m, epoch.phase_cyc, epoch.doppler_hz, epoch.cn0_dbhz])
        flags = [epoch.flags & bit != 0 for bit in (HALF_CYCLE_UNRESOLVED, HALF_CYCLE_APPLIED)]
        assert epoch.time == (message.week, message.rcvTow)
        assert sorted(zip(epoch.sat, *values, *flags, strict=True)) == sorted(rows_by_pyubx2(message))


def test_an_m8_has_one_signal_per_system_whatever_the_reserved_byte_holds():
    rows = [(0, 7), (1, 123), (2, 11), (3, 9), (5, 2), (6, 4)]
    wanted = ["G07 1C", "R04 1C", "E11 1C", "C09 2I", "J02 1C", "S23 1C"]
    for version, reserved in ((0, 0), (0, 3), (1, 0)):
        (epoch,) = epochs_of(rawx(1, *(rawx_row(*row, reserved) for row in rows), version=version))
        assert names(epoch) == wanted


def test_an_older_generation_is_named_as_the_cause():
    assert "RXM-RAW, as u-blox 4 to 7" in fed(ubx(b"\x02\x10", bytes(8)))[0].why_no_epochs()


def test_invalid_code_and_phase_are_missing():
    (epoch,) = epochs_of(rawx(1, rawx_row(sv=1, tracking=0b110), rawx_row(sv=2, phase_sigma=15)))
    assert np.isnan([epoch.pseudorange_m, epoch.phase_cyc]).tolist() == [[True, False], [False, True]]


def test_a_tag_just_before_its_week_belongs_to_the_week_before():
    (epoch,) = epochs_of(rawx(-0.002, rawx_row(), week=2301))
    assert epoch.time == (2300, pytest.approx(604_799.998, abs=1e-9))


@pytest.mark.parametrize(("leap_seconds", "valid", "warnings"), [(18, 1, 0), (15, 0, 0), (19, 1, 1)])
def test_the_leap_count_never_moves_the_time_and_warns_only_if_valid(leap_seconds, valid, warnings):
    _, events = fed(*(rawx(n, rawx_row(), leap_seconds=leap_seconds, status=valid) for n in (1, 2)))
    assert [epoch.time.tow_s for epoch in of_kind(Epoch, events)] == [1, 2]
    assert ["19 leap seconds" in notice for notice in notices(events)] == [True] * warnings


def test_a_count_beyond_the_payload_is_a_bad_frame():
    decoder, events = fed(ubx(b"\x02\x15", rawx(1, rawx_row(), rawx_row(sv=8))[6:-34]))
    assert (events, decoder.counters["bad_frames"]) == ([], 1)


def test_an_overrun_port_is_told():
    (notice,) = notices(fed(nmea(b"GNTXT,01,01,00,txbuf alloc") * 2)[1])
    assert "raise the baud rate" in notice


@pytest.mark.parametrize(
    ("extensions", "model", "firmware"),
    [
        (
            [b"ROM BASE 0x118B2060", b"FWVER=TIM 2.25", b"MOD=ZED-F9T-20B", b"GPS;GAL"],
            "ZED-F9T-20B",
            "TIM 2.25",
        ),
        ([b"PROTVER 16.00"], None, "2.30 (86283)"),
        ([b"MOD=NEO\x1b\xff-M8T"], "NEO-M8T", "2.30 (86283)"),
    ],
)
def test_identity(extensions, model, firmware):
    payload = struct.pack("30s10s" + "30s" * len(extensions), b"2.30 (86283)", b"00080000", *extensions)
    _, events = fed(ubx(b"\x0a\x04", payload), ubx(b"\x0a\x04", b""), rawx(1, rawx_row()))
    assert info(events) == ReceiverInfo(protocol="ubx", model=model, firmware=firmware, clock="free")


def positions(*messages):
    return of_kind(AntennaPosition, fed(*(message.serialize() for message in messages))[1])


def pvt(**fields):
    fix = {"lat": -33.5, "lon": 151.25, "height": 80_500, "hMSL": 60_000, "fixType": 3, "gnssFixOk": 1}
    return UBXMessage("NAV", "NAV-PVT", GET, **fix | fields)


@pytest.mark.parametrize(("fix_type", "fixed"), [(3, False), (5, True)])
def test_a_fix_is_given_every_ten_seconds_and_time_mode_is_fixed(fix_type, fixed):
    first, _ = positions(*(pvt(iTOW=1000 * n, fixType=fix_type) for n in range(15)))
    assert first.ecef_m == pytest.approx(llh2ecef(-33.5, 151.25, 80.5), abs=1e-3)
    assert first.fixed == fixed


@pytest.mark.parametrize("fault", [{"fixType": 2}, {"gnssFixOk": 0}, {"hAcc": 900_000}, {"invalidLlh": 1}])
def test_a_doubtful_fix_is_no_position(fault):
    assert positions(pvt(**fault)) == []


def test_ecef_positions_count_only_with_a_good_accuracy():
    def precise(accuracy):
        return ubx(
            b"\x01\x13", struct.pack("<4xI3i3bBI", 0, 400_000_000, 0, 496_000_000, 12, -34, 0, 0, accuracy)
        )

    (position,) = of_kind(AntennaPosition, fed(precise(4_000_000_000), precise(150))[1])
    assert position.ecef_m == pytest.approx((4e6 + 0.0012, -0.0034, 4.96e6), abs=1e-6)
    coarse = UBXMessage("NAV", "NAV-POSECEF", GET, ecefX=400_000_001, ecefZ=496_000_000, pAcc=200)
    assert positions(coarse) == [AntennaPosition((4_000_000.01, 0, 4.96e6), False)]
