"""Every GREIS, SBF and RTCM capture against RTKLIB's decoding of it."""

import random
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from tests.support.data import real
from tests.support.decoding import comparable, fed, frames_in, info, of_kind
from tests.support.reference_rinex import decode, disagreements, observations, read_reference
from triblue.geometry.orbit import position_m
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition, ReceiverInfo
from triblue_drivers.files.recording import read_navigation

STR1, STR2, OEM729 = (
    f"rtcm3/{name}.rtcm3" for name in ("str1_polarx5_msm7", "str2_netr9_msm4", "oem729_msm7")
)
ALPHA_14H, ALPHA_90S, GPSD = (
    f"greis/{name}.jps" for name in ("alpha_14h", "alpha_90s", "gpsd_short_and_full")
)
MOSAIC, ALL_BLOCKS = "sbf/mosaic_12s.sbf", "sbf/mosaic_allblocks_meas3.sbf"
EPOCHS = {STR1: 1126, STR2: 1134, OEM729: 60, ALPHA_14H: 1695, ALPHA_90S: 90, GPSD: 116, MOSAIC: 12}
SYSTEMS_WITH_ORBITS = {
    STR1: "EGJR", STR2: "CEGJR", OEM729: "CEGIJR", ALPHA_14H: "GR", ALPHA_90S: "GR", MOSAIC: "CEGR",
    ALL_BLOCKS: "CEGR",
}  # fmt: skip


def capture(name):
    return real(f"raw/{name}").read_bytes()


@cache
def events_of(name):
    return decode(capture(name))


def beside(name, kind):
    return real(f"raw/{name.rpartition('.')[0]}.{kind}.gz")


@pytest.mark.parametrize("name", EPOCHS)
def test_every_value_of_the_reference_is_there_and_nothing_is_invented(name):
    ours, reference = observations(events_of(name)), read_reference(beside(name, "obs"))
    assert len(of_kind(Epoch, events_of(name))) == EPOCHS[name]
    assert disagreements(ours, reference) == {}
    only_ours = ours.keys() - reference.keys()
    if name == OEM729:  # RTKLIB stops at C50
        assert {sat for _, sat, _ in only_ours} == {"C59", "C60"}
    elif name == STR2:  # RTKLIB does not wait for the GLONASS channels
        assert {(sat[0], kind[0]) for _, sat, kind in only_ours} == {("R", "L")}
        assert len({time_ms for time_ms, _, _ in only_ours}) == 2
    else:
        assert not only_ours


@pytest.mark.parametrize("name", EPOCHS)
def test_any_chunking_gives_the_same_events(name):
    whole, start = capture(name), capture(name)[:40_000]
    assert comparable(decode(whole, 997)) == comparable(events_of(name))
    assert comparable(decode(start, 1)) == comparable(decode(start))


@pytest.mark.parametrize("name", EPOCHS)
def test_junk_around_every_frame_costs_nothing(name):
    # Junk just before a gap could hide the start of a GREIS epoch, so the day's stray epochs are left out.
    rng, frames = random.Random(1), frames_in(capture(name)[100_000 * (name == ALPHA_14H) :][:150_000])
    junk = [
        b"",
        b"\r\nCOM1>",
        b"$@\0\0\0\0\xfc\x3f",
        b"\xd3\x03\xff",
        b"\xb5\x62\x02\x15\xff\xff",
        b"~~005",
        b"RC5FF",
    ]
    noisy = b"".join(
        rng.randbytes(rng.randrange(12)) + rng.choice(junk) + rng.randbytes(rng.randrange(12)) + frame
        for frame in frames
    )
    clean = of_kind(Epoch, decode(b"".join(frames)))
    assert len(clean) >= 12
    assert comparable(of_kind(Epoch, decode(noisy + rng.randbytes(50), 313))) == comparable(clean)


def by_identity(events):
    return {(each.sat, getattr(each, "message", ""), each.toe): each for each in of_kind(Ephemeris, events)}


@pytest.mark.parametrize("name", SYSTEMS_WITH_ORBITS)
def test_orbits_are_within_a_centimetre_of_the_reference_and_the_clocks_agree(name):
    ours, reference = by_identity(events_of(name)), by_identity(read_navigation([beside(name, "nav")]))
    assert {sat[0] for sat, _, _ in reference} == set(SYSTEMS_WITH_ORBITS[name])
    assert reference.keys() - ours.keys() == set()
    for identity, theirs in reference.items():
        own = ours[identity]
        for time in (own.toe.plus(age_s) for age_s in (-3600, 0, 3600)):
            assert np.linalg.norm(position_m(own, time) - position_m(theirs, time)) < 0.01
        # For BeiDou, RTKLIB makes up an issue number from the time.
        unlike = {"iode"} if own.sat[0] == "C" else set()
        for field in set(own.__struct_fields__) - unlike:
            value, wanted = getattr(own, field), getattr(theirs, field)
            assert value == wanted or value == pytest.approx(wanted, rel=2e-7, abs=0), (identity, field)
        for field in {"af0_s", "clock_bias_s"} & set(own.__struct_fields__):
            assert getattr(own, field) == pytest.approx(getattr(theirs, field), abs=1e-12)


@pytest.mark.parametrize(
    ("name", "told"),
    [
        (STR1, ("rtcm3", "SEPT POLARX5", "5.1.0", "3012288", "external")),
        (STR2, ("rtcm3", "TRIMBLE NETR9", "5.33,31/JAN/2018", "5212K83350", "steered")),
        (MOSAIC, ("sbf", "mosaic-H", "4.12.1", "3679709", "free")),
        (ALPHA_90S, ("greis", "ALPHA", "3.4.14 Jan,29,2014", "00619 (OEM 70077)", None)),
    ],
)
def test_the_receiver_is_described(name, told):
    fields = dict(zip(("protocol", "model", "firmware", "serial_number", "clock"), told, strict=True))
    fields |= {
        STR1: {"antenna_type": "ASH701945C_M    NONE", "antenna_serial": "CR620023911"},
        STR2: {"antenna_type": "LEIAR25.R3      NONE", "antenna_serial": "09330026"},
        MOSAIC: {"marker_name": "SEPT"},
    }.get(name, {})
    assert info(events_of(name)) == ReceiverInfo(**fields, code_smoothing=False)


@pytest.mark.parametrize("name", [STR1, STR2, OEM729, MOSAIC, ALPHA_14H, ALPHA_90S])
def test_the_position_and_the_orbits_explain_the_ranges(name):
    events = events_of(name)
    epoch, antenna = of_kind(Epoch, events)[-1], of_kind(AntennaPosition, events)[-1]
    code_m = dict(zip(epoch.sat[::-1], epoch.pseudorange_m[::-1], strict=True))
    left_m = [
        code_m[each.sat]
        + each.af0_s * 299_792_458
        - np.linalg.norm(position_m(each, epoch.time.plus(-code_m[each.sat] / 299_792_458)) - antenna.ecef_m)
        for each in of_kind(Ephemeris, events)
        if each.sat[0] == "G"
        and each.healthy
        and each.sat in code_m
        and abs(each.toe.since(epoch.time)) <= 7200
    ]
    assert antenna.fixed == name.startswith("rtcm3")
    assert len(left_m) >= 8
    assert np.ptp(left_m) < 150


def test_the_three_clock_steps_of_the_javad_day_move_code_and_phase_alike():
    epochs = of_kind(Epoch, events_of(ALPHA_14H))[2:]
    steps = 0
    for before, after in pairwise(epochs):
        _, old, new = np.intersect1d(before.key, after.key, return_indices=True)
        wavelength_m = 299_792_458 / after.frequency_hz[new]
        code_m = after.pseudorange_m[new] - before.pseudorange_m[old]
        if abs(np.nanmedian(code_m)) > 150_000:
            steps += 1
            assert (
                np.nanmedian(abs(code_m - (after.phase_cyc[new] - before.phase_cyc[old]) * wavelength_m)) < 2
            )
            assert not after.flags[new].any()
    assert steps == 3


def test_the_block_sampler_has_no_measurements_and_says_so():
    decoder, events = fed(capture(ALL_BLOCKS))
    assert not of_kind(Epoch, events)
    assert "MeasEpoch blocks are empty" in decoder.why_no_epochs()
    assert "Meas3" in decoder.why_no_epochs()
