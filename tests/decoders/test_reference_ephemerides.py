"""The ephemerides of the u-blox and NovAtel captures, against RTKLIB's and against the measured ranges."""

import numpy as np
import pytest

from tests.support.data import real
from tests.support.decoding import fed, frames_in, of_kind
from triblue.geometry.orbit import EARTH_RATE_RAD_S, position_m
from triblue_drivers.ephemeris import Ephemeris, KeplerEphemeris, Klobuchar
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition
from triblue_drivers.files.recording import read_navigation
from triblue_drivers.signals import LIGHT_M_S

KINDS = {
    "ubx/f9p_75s_nav.ubx": "C:D1D2 E:INAV G:LNAV R:",
    "ubx/f9p_qzsl6_nav.ubx": "C:D1D2 E:INAV R:",
    "ubx/l1_coldstart_timtp.ubx": "E:INAV G:LNAV",
    "ubx/tripleband_walk.ubx": "C:D1D2 E:FNAV E:INAV G:LNAV",
    "novatel/oem719_base.gps": "C:D1D2",
    "novatel/oem729_rangecmp.gps": "C:D1D2 E:INAV G:LNAV I:LNAV J:LNAV R:",
}


def events_of(name):
    return fed(real(f"raw/{name}").read_bytes())[1]


def by_identity(events):
    return {(each.sat, getattr(each, "message", ""), each.toe): each for each in of_kind(Ephemeris, events)}


@pytest.mark.parametrize("name", KINDS)
def test_orbits_are_within_a_centimetre_of_the_reference_and_all_else_is_equal(name):
    events = events_of(name)
    ours, reference = by_identity(events), by_identity(read_navigation([real(f"raw/{name[:-4]}.nav.gz")]))
    assert len(ours) == len(of_kind(Ephemeris, events)), "each is given once"
    assert {f"{sat[0]}:{message}" for sat, message, _ in reference} == set(KINDS[name].split())
    for identity, theirs in reference.items():
        own = ours[identity]
        for time in (own.toe.plus(age_s) for age_s in (-3600, 0, 3600)):
            assert np.linalg.norm(position_m(own, time) - position_m(theirs, time)) < 0.01
        # For BeiDou, RTKLIB makes up an issue number from the time.
        for field in set(own.__struct_fields__) - ({"iode"} if own.sat[0] == "C" else set()):
            value, wanted = getattr(own, field), getattr(theirs, field)
            assert value == wanted or value == pytest.approx(wanted, rel=1e-10, abs=0), field


def clock_offset_m(ephemeris, time, code_m, antenna_m):
    """What the receiver's clock and the atmosphere must have added to the range."""
    sent = time.plus(-code_m / LIGHT_M_S)
    clock_s = ephemeris.af0_s + ephemeris.af1 * sent.since(ephemeris.toc)
    satellite_m = position_m(ephemeris, sent.plus(-clock_s))
    velocity_m_s = position_m(ephemeris, sent.plus(1 - clock_s)) - satellite_m
    clock_s -= 2 * satellite_m @ velocity_m_s / LIGHT_M_S**2
    sagnac_m = EARTH_RATE_RAD_S * np.cross(satellite_m, antenna_m)[2] / LIGHT_M_S
    return code_m + clock_s * LIGHT_M_S - np.linalg.norm(satellite_m - antenna_m) - sagnac_m


@pytest.mark.parametrize(
    ("name", "systems"),
    [
        ("ubx/f9p_qzsl6_nav.ubx", "CEGJ"),
        ("ubx/l1_coldstart_timtp.ubx", "EG"),
        ("novatel/gav_test1_rx1.gps", "G"),
        ("novatel/gav_test1_rx1_ascii.asc", "G"),
        ("novatel/oem719_base.gps", "CG"),
    ],
)
def test_orbits_clocks_and_the_position_explain_the_ranges(name, systems):
    """This reaches what the reference lacks: GPSEPHEM, QZSS from u-blox, and the receiver's position."""
    events = events_of(name)
    epoch, antenna_m = of_kind(Epoch, events)[-1], np.array(of_kind(AntennaPosition, events)[-1].ecef_m)
    code_m = dict(zip(epoch.sat[::-1], epoch.pseudorange_m[::-1], strict=True))
    offsets_m = {
        each.sat: clock_offset_m(each, epoch.time, code_m[each.sat], antenna_m)
        for each in of_kind(KeplerEphemeris, events)
        if each.healthy and each.sat in code_m and abs(each.toe.since(epoch.time)) <= 7200
    }
    assert {sat[0] for sat in offsets_m} == set(systems)
    assert len(offsets_m) >= 8
    # The atmosphere adds up to some tens of metres at the horizon.
    assert np.ptp(list(offsets_m.values())) < 70


def test_the_ionosphere_model_is_given_once_and_gives_a_daytime_delay():
    (model,) = of_kind(Klobuchar, events_of("ubx/f9p_75s_nav.ubx"))
    assert 5e-9 < model.alpha[0] < 5e-8
    assert 72_000 < model.beta[0] < 160_000


def test_ephemerides_wait_for_the_first_time_in_the_stream():
    frames = frames_in(real("raw/ubx/f9p_75s_nav.ubx").read_bytes())
    pages = [frame for frame in frames if frame[2:4] == b"\x02\x13"]
    last_epoch = [frame for frame in frames if frame[2:4] == b"\x02\x15"][-1]
    # Only BeiDou sends a whole week number.
    assert {sat[0] for sat, _, _ in by_identity(fed(*pages)[1])} == {"C"}
    assert by_identity(fed(*pages, last_epoch)[1]) == by_identity(fed(*frames)[1])
