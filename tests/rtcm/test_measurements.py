"""MSM fields, beside pyrtcm and from made messages."""

import numpy as np
import pytest
from pyrtcm import RTCMReader

from tests.support import made_rtcm as made
from tests.support.data import real
from tests.support.decoding import epochs_of, fed, frames_in, info, names, notices, of_kind
from tests.support.made_rtcm import GALILEO, GLONASS, SBAS, date, msm
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch
from triblue_drivers.events import AntennaPosition
from triblue_drivers.rtcm.msm import NUMBERS
from triblue_drivers.signals import L1_HZ, LIGHT_M_S

LETTERS = {107: "G", 108: "R", 109: "E", 111: "J", 112: "C", 113: "I"}


def by_pyrtcm(frame):
    """{name: (code in ms, phase in ms, half cycle)} of the cells that have both."""
    parsed = vars(RTCMReader.parse(frame))
    system, level = divmod(made.number_of(frame), 10)
    code, phase = ("DF400", "DF401") if level < 6 else ("DF405", "DF406")
    rough_ms = {
        parsed[f"PRN_{n:02}"]: parsed[f"DF397_{n:02}"] + parsed[f"DF398_{n:02}"]
        for n in range(1, parsed["NSat"] + 1)
    }
    numbers = [place for place in range(1, 65) if parsed["DF394"] >> 64 - place & 1]
    number = dict(zip(rough_ms, numbers, strict=True))
    cells = {}
    for n in range(1, parsed["NCell"] + 1):
        prn, signal, *fine_ms, half = (
            parsed[f"{f}_{n:02}"] for f in ("CELLPRN", "CELLSIG", code, phase, "DF420")
        )
        if 1 <= rough_ms[prn] < 255 and fine_ms[0] > -(2**-10) and fine_ms[1] > -(2**-8):
            cells[f"{LETTERS[system]}{number[prn]:02} {signal}"] = (
                *(rough_ms[prn] + ms for ms in fine_ms),
                half,
            )
    return cells


@pytest.mark.parametrize("name", ["str1_polarx5_msm7", "str2_netr9_msm4", "oem729_msm7"])
def test_real_messages_read_as_pyrtcm_reads_them(name):
    frames = frames_in(real(f"raw/rtcm3/{name}.rtcm3").read_bytes()[:60_000])
    wanted = [{}]
    for frame in (each for each in frames if made.number_of(each) in NUMBERS):
        wanted[-1] |= by_pyrtcm(frame)
        if not frame[9] & 2:
            wanted.append({})
    epochs = epochs_of(*frames)
    assert len(epochs) >= 20
    for epoch, cells in zip(epochs, wanted[:-1], strict=False):
        ours = np.array([epoch.pseudorange_m / LIGHT_M_S, epoch.phase_cyc / epoch.frequency_hz]) * 1000
        ours = dict(zip(names(epoch), zip(*ours, epoch.flags >> 1, strict=True), strict=True))
        assert {name for name, values in ours.items() if np.isfinite(values).all()} == cells.keys()
        assert np.abs(np.array([ours[name] for name in cells]) - list(cells.values())).max() < 1e-12


@pytest.mark.parametrize("level", [4, 5, 6, 7])
def test_each_level_has_its_scales(level):
    (epoch,) = epochs_of(date(), msm(1, level=level, satellites=(5, 64), signals=(2, 4)))
    code_bits, phase_bits, cn0_dbhz = (24, 29, 40) if level < 6 else (29, 31, 2.5)
    assert names(epoch) == ["G05 1C", "G05 1W", "G64 1C", "G64 1W"]
    assert epoch.pseudorange_m == pytest.approx((70.5 + 1000 / 2**code_bits) * LIGHT_M_S / 1000, abs=1e-6)
    assert epoch.phase_cyc == pytest.approx((70.5 + 2000 / 2**phase_bits) * L1_HZ / 1000, abs=1e-6)
    assert epoch.cn0_dbhz.tolist() == [cn0_dbhz] * 4
    assert epoch.doppler_hz == pytest.approx(99.5 * L1_HZ / LIGHT_M_S if level % 2 else np.nan, nan_ok=True)


@pytest.mark.parametrize(
    ("field", "missing"),
    [
        ({"whole": 255}, "CL"),
        ({"code": -(2**19)}, "C"),
        ({"phase": -(2**23)}, "L"),
        ({"rate": -(2**14)}, "D"),
        ({"rough_rate": -(2**13)}, "D"),
        ({"cn0": 0}, "S"),
        ({"code": 0, "phase": 0, "rough": 0, "rate": 0}, ""),
    ],
)
def test_no_data_is_nan_and_zero_is_a_number(field, missing):
    (e,) = epochs_of(date(), msm(1, **field))
    values = e.pseudorange_m, e.phase_cyc, e.doppler_hz, e.cn0_dbhz
    assert "".join(kind for kind, value in zip("CLDS", values, strict=True) if np.isnan(value[0])) == missing


def test_a_slip_waits_for_a_valid_phase_and_the_half_cycle_is_flagged():
    fields = [
        {"lock": 300},
        {"lock": 300},
        {"lock": 5, "phase": -(2**23)},
        {"lock": 200},
        {"lock": 230, "half": 1},
    ]
    epochs = epochs_of(date(), *(msm(n, **each) for n, each in enumerate(fields)))
    assert [int(epoch.flags[0]) for epoch in epochs] == [0, 0, 0, SLIP, HALF_CYCLE_UNRESOLVED]


def test_a_change_of_level_compares_lock_times_and_not_their_codes():
    epochs = epochs_of(date(), msm(1, level=7, lock=320), msm(2, level=4, lock=11), msm(3, level=7, lock=300))
    assert [int(epoch.flags[0]) for epoch in epochs] == [0, 0, SLIP]


def test_of_two_levels_the_finer_is_used():
    (both,) = epochs_of(date(), msm(1, level=4, more=True), msm(1, level=7))
    assert both.pseudorange_m.tolist() == epochs_of(date(), msm(1, level=7))[0].pseudorange_m.tolist()


def test_a_new_signal_is_skipped_counted_and_told_once():
    decoder, events = fed(date(), *(msm(n, GALILEO, signals=(2, 31)) for n in range(3)))
    assert [names(epoch) for epoch in of_kind(Epoch, events)] == [["E05 1C"]] * 3
    assert decoder.counters["unknown_signals"] == 3
    assert ["signal 31" in notice for notice in notices(events)] == [True]


def test_sbas_and_glonass_above_slot_24_are_named():
    (epoch,) = epochs_of(
        date(), msm(1, SBAS, satellites=(1,), more=True), msm(1, GLONASS, satellites=(27,), channel=0)
    )
    assert names(epoch) == ["R27 1C", "S20 1C"]
    assert epoch.frequency_hz[0] == 1602e6 - 7 * 562_500


@pytest.mark.parametrize("level", [4, 7])
def test_an_unknown_glonass_channel_gives_code_and_no_phase(level):
    _, events = fed(date(), msm(1, GLONASS, level, channel=15))
    (epoch,) = of_kind(Epoch, events)
    assert np.isfinite(epoch.pseudorange_m).all()
    assert np.isnan([epoch.phase_cyc, epoch.frequency_hz, epoch.doppler_hz]).all()
    assert "1020" in notices(events)[0]


@pytest.mark.parametrize(
    ("flags", "clock", "smoothed"),
    [
        (0, "free", False),
        (0x40, "steered", False),
        (0x13, "external", True),
        (0x20, "free", False),
        (0xB0, None, False),
    ],
)
def test_clock_and_smoothing_are_told(flags, clock, smoothed):
    told = info(fed(date(), msm(1, flags=flags))[1])
    assert (told.clock, told.code_smoothing) == (clock, smoothed)


@pytest.mark.parametrize(
    ("frame", "named"), [(made.message((1004, 12), (0, 52)), "legacy"), (msm(1, level=3), "MSM1 to MSM3")]
)
def test_measurements_that_are_not_decoded_are_named(frame, named):
    decoder, events = fed(date(), frame * 20)
    assert notices(events) == [decoder.why_no_epochs()]
    assert named in decoder.why_no_epochs()
    assert "MSM4" in decoder.why_no_epochs()
    assert notices(fed(date(), *(frame + msm(n) for n in range(20)))[1]) == []


def test_a_system_that_comes_only_in_legacy_messages_is_named():
    legacy_gps = made.message((1002, 12), (0, 52))
    _, events = fed(date(), *(legacy_gps + msm(n, GALILEO) for n in range(20)))
    assert ["has GPS only in the legacy" in notice for notice in notices(events)] == [True]


def test_of_two_stations_one_is_followed_until_it_ends():
    here, there = made.position(6_378_137, 0, 0, station=1), made.position(0, 6_378_137, 0, station=2)
    both = [msm(10 * n, station=1) + msm(10 * n, station=2, satellites=(9,)) + there + here for n in range(3)]
    _, events = fed(date(), *both, *(msm(30 + n, station=2, satellites=(9,)) for n in range(40)))
    sats = [epoch.sat.tolist() for epoch in of_kind(Epoch, events)]
    assert sats[:3] == [["G05"]] * 3
    assert sats[-1] == ["G09"]
    assert set(of_kind(AntennaPosition, events)) == {AntennaPosition((6_378_137, 0, 0), fixed=True)}
    assert "only station 1" in notices(events)[0]


def test_a_virtual_station_is_told_and_a_position_of_zeros_is_none():
    _, events = fed(date(), msm(1), made.position(0, 0, 0, virtual=True))
    assert "virtual" in notices(events)[0]
    assert not of_kind(AntennaPosition, events)
