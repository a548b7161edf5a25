"""GREIS in each of its forms, and as other firmware and other message orders give it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import made_greis as made
from tests.support.data import real
from tests.support.decoding import epochs_of, fed, frames_in, info, names, notices, of_kind
from tests.support.made_greis import array, codes, date, epoch, index, parameter
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch
from triblue_drivers.javad.framing import checksum
from triblue_drivers.signals import LIGHT_M_S

L2_HZ = 1227.6e6
RANGE_S, P2_S, P2_PHASE_S = 0.07, 0.07 + 2e-8, 0.07 - 3e-8
SHORT = array("rc", "<i4", -500_000_000)


def one(*messages, satellites=(5,)):
    (made_epoch,) = epochs_of(epoch(1, date(), index(*satellites), *messages))
    return made_epoch


@given(st.binary(min_size=1, max_size=300))
def test_the_checksum_is_the_manuals(data):
    assert checksum(data) == made.checksum(data)


@pytest.mark.parametrize(
    "reference", [codes(RANGE_S), SHORT, codes(RANGE_S, name="RX"), array("rx", "<i4", -5e8)]
)
@pytest.mark.parametrize(
    ("code", "phase"),
    [
        (codes(P2_S, name="R2"), array("P2", "<f8", P2_PHASE_S * L2_HZ)),
        (array("r2", "<i4", -499_998_000), array("p2", "<u4", round(P2_PHASE_S * L2_HZ * 1024) % 2**32)),
        (array("2R", "<f4", 2e-8), array("2P", "<f4", -3e-8)),
        (array("2r", "<i2", -18_000), array("2p", "<i4", round(-3e-8 * 2**40))),
    ],
    ids=["full", "short", "relative", "short relative"],
)
def test_every_form_gives_the_same_range(reference, code, phase):
    got = one(phase, code, reference)
    assert names(got)[-1] == "G05 2W"
    # A short reference made from a full one is cut to 3 mm.
    assert got.pseudorange_m[-1] == pytest.approx(P2_S * LIGHT_M_S, abs=0.0031)
    assert got.phase_cyc[-1] == pytest.approx(P2_PHASE_S * L2_HZ, abs=0.013)


def test_real_short_and_full_forms_agree():
    frames = frames_in(real("raw/greis/gpsd_short_and_full.jps").read_bytes())
    short = epochs_of(*(f for f in frames if f[:1] not in b"RP" or f[:2] == b"RD"))
    full = epochs_of(*(f for f in frames if f[:2] not in (b"rc", b"cp") and f[1:2] not in b"rp"))
    assert len(short) == len(full) == 116
    for a, b in zip(short, full, strict=True):
        _, rows_a, rows_b = np.intersect1d(a.key, b.key, return_indices=True)
        assert len(rows_b) == len(b.key) > 40
        assert np.nanmax(abs(a.pseudorange_m[rows_a] - b.pseudorange_m[rows_b])) < 0.012
        assert np.nanmax(abs(a.phase_cyc[rows_a] - b.phase_cyc[rows_b])) < 0.002


def test_doppler_strength_and_no_data():
    dopplers = array("DC", "<i4", 1_540_000, 2**31 - 1), array("2d", "<i2", 154, 0)
    strengths = array("EC", "u1", 40, 41), array("CE", "u1", 161, 255)
    got = one(
        codes(RANGE_S, RANGE_S), codes(P2_S, np.nan, name="R2"), *dopplers, *strengths, satellites=(5, 6)
    )
    assert names(got) == ["G05 1C", "G05 2W", "G06 1C"]
    assert got.doppler_hz == pytest.approx([-154, -120.012, np.nan], nan_ok=True)
    assert got.cn0_dbhz == pytest.approx([40.25, np.nan, 41], nan_ok=True)


@pytest.mark.parametrize(
    ("version", "galileo_s", "sbas_s"),
    [("3.1.0", 0.076, 0.116), ("3.4.14", 0.091, 0.116), ("3.6.1", 0.086, 0.126), ("4.1.00", 0.087, 0.126)],
)
def test_short_ranges_follow_the_firmware(version, galileo_s, sbas_s):
    got = one(parameter(f'rcv/ver/main="{version} Jan"'), array("rc", "<i4", 1e8, 1e8), satellites=(71, 120))
    assert got.pseudorange_m / LIGHT_M_S == pytest.approx([galileo_s, sbas_s], abs=1e-12)


def test_untold_firmware_is_inferred_from_the_elevations():
    overhead_s = (42_164e3 - 6371e3) / LIGHT_M_S
    ranges = array("rc", "<i4", round((overhead_s - 0.115) * 1e11)), array("EL", "i1", 90)
    _, events = fed(epoch(1, date(), index(120), *ranges))
    assert of_kind(Epoch, events)[0].pseudorange_m == pytest.approx(overhead_s * LIGHT_M_S, abs=0.01)
    assert "inferred" in notices(events)[0]


def test_the_extended_index_names_what_the_old_one_cannot():
    extended = array("SX", "u1", 1, 37, 2, 256 - 7, 6, 63, 9, 1, 5, 194)
    got = one(extended, array("NN", "u1", 27), codes(*[RANGE_S] * 5), satellites=(37, 38, 255, 255, 194))
    assert names(got) == ["G37 1C", "R27 1C", "C63 2I", "J02 1C"]
    assert got.frequency_hz[1] == 1602e6 - 7 * 562_500


def test_glonass_without_slot_or_channel_is_skipped_with_a_reason():
    _, events = fed(epoch(1, date(), index(5, 45, 70), codes(*[RANGE_S] * 3)))
    assert names(*of_kind(Epoch, events)) == ["G05 1C"]
    assert "[NN]" in notices(events)[0]
    assert names(one(array("NN", "u1", 3, 4), codes(*[RANGE_S] * 3), satellites=(5, 45, 70))) == [
        "G05 1C",
        "R03 1C",
    ]


def test_a_signal_of_unknown_frequency_is_skipped_counted_and_told_once():
    decoder, events = fed(
        *(epoch(n, date(), index(211), codes(0.12), codes(0.12, name="R1")) for n in range(3))
    )
    assert [names(each) for each in of_kind(Epoch, events)] == [["C01 2I"]] * 3
    assert (decoder.counters["unknown_signals"], len(notices(events))) == (3, 1)


def test_slips_and_half_cycles():
    states = [(50, 1e8, 0x153), (1, np.nan, 0x153), (2, 1e8, 0x153), (3, 1e8, 0x053)]
    stream = (
        epoch(
            n,
            date(),
            index(5),
            SHORT,
            array("TC", "<u2", lock),
            array("PC", "<f8", phase),
            array("FC", "<u2", loop),
        )
        for n, (lock, phase, loop) in enumerate(states)
    )
    assert [int(each.flags[0]) for each in epochs_of(*stream)] == [0, 0, SLIP, HALF_CYCLE_UNRESOLVED]


@pytest.mark.parametrize(
    ("text", "clock"),
    [
        ("/par={raw={100,100,100,{single,1,off},{gps,steady}", "steered"),
        ("/par={raw={100,100,100,{single,1,off},{gps,ms}", None),
        ("frq/in/status=locked", "external"),
    ],
)
def test_the_clock_is_told_by_the_parameters(text, clock):
    assert info(fed(parameter(text), epoch(1, date(), index(5), SHORT))[1]).clock == clock
