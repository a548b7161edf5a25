"""Every u-blox and NovAtel capture against RTKLIB's decoding of it."""

import gzip
import random
from functools import cache

import numpy as np
import pytest

from tests.support.data import real
from tests.support.decoding import comparable, fed, frames_in, of_kind
from tests.support.reference_rinex import decode, disagreements, observations, read_reference
from triblue_drivers.epoch import HALF_CYCLE_UNRESOLVED, SLIP, Epoch
from triblue_drivers.signals import LIGHT_M_S

EPOCHS = {
    "ubx/f9p_30min.ubx": 1800, "ubx/f9p_75s_nav.ubx": 75, "ubx/f9t_5min.ubx": 299,
    "ubx/l1_coldstart_timtp.ubx": 562, "ubx/tripleband_walk.ubx": 536, "ubx/f9p_qzsl6_nav.ubx": 36,
    "novatel/gav_test1_rx1.gps": 545, "novatel/gav_test1_rx1_ascii.asc": 545,
    "novatel/gav_test1_rx2.gps": 594, "novatel/gav_test2_rx1.gps": 436,
    "novatel/gav_test2_rx1_ascii.asc": 436, "novatel/gav_test2_rx1_expanded.asc": 436,
    "novatel/oem719_base.gps": 52, "novatel/oem729_rangecmp.gps": 30,
}  # fmt: skip
# RTKLIB stops at C50, and drops GLONASS while the half cycle is unresolved.
ONLY_OURS = {"novatel/oem719_base.gps": {"C60"}, "novatel/oem729_rangecmp.gps": {"C59", "C60", "R17"}}
RINEX_PHASE_MODULUS_CYC = 1e9


def capture(name):
    return real(f"raw/{name}").read_bytes()


@cache
def epochs(name):
    return of_kind(Epoch, decode(capture(name)))


def reference_path(name):
    return real(f"raw/{name[:-4].removesuffix('_ascii').removesuffix('_expanded')}.obs.gz")


def glonass_phases(values):
    return {key: value for key, value in values.items() if key[1][0] == "R" and key[2][0] == "L"}


@pytest.mark.parametrize("name", EPOCHS)
def test_every_value_of_the_reference_is_there_and_nothing_is_invented(name):
    ours, reference = observations(epochs(name)), read_reference(reference_path(name))
    if "gav_test2_rx1" in name:  # RTKLIB had no GLONASS channels here
        reference |= glonass_phases(observations(epochs("novatel/gav_test2_rx1_expanded.asc")))
    # The receiver puts I05 at 470,000 km, and that phase is too wide for RINEX.
    ours |= {key: value % RINEX_PHASE_MODULUS_CYC for key, value in ours.items() if key[1:] == ("I05", "L5A")}
    assert len(epochs(name)) == EPOCHS[name]
    assert disagreements(ours, reference) == {}
    assert {sat for _, sat, _ in ours.keys() - reference.keys()} == ONLY_OURS.get(name, set())


def test_compressed_glonass_phase_follows_its_code():
    for epoch in epochs("novatel/gav_test2_rx1.gps"):
        glonass = np.char.startswith(epoch.sat, "R")
        apart_m = epoch.pseudorange_m - epoch.phase_cyc * LIGHT_M_S / epoch.frequency_hz
        assert glonass.sum() == 16
        assert np.abs(apart_m[glonass]).max() < 100


def reference_flags(path):
    """{(number of the epoch, "G07", "1C"): the loss-of-lock digit} for each phase."""
    with gzip.open(path, "rt") as file:
        header, _, body = file.read().partition("END OF HEADER")
    types, flags = {}, {}
    for line in (line for line in header.splitlines() if "OBS TYPES" in line):
        types.setdefault(line[0].strip() or list(types)[-1], []).extend(line[7:60].split())
    for number, record in enumerate(body.split("\n>")[1:]):
        for line in record.splitlines()[1:]:
            for place, name in enumerate(types[line[0]]):
                field = line[3 + 16 * place : 18 + 16 * place].ljust(15)
                if name[0] == "L" and field[:14].strip():
                    flags[number, line[:3], name[1:]] = int(field[14].strip() or 0)
    return flags


@pytest.mark.parametrize("name", ["ubx/f9p_30min.ubx", "ubx/tripleband_walk.ubx", "novatel/oem719_base.gps"])
def test_slips_and_half_cycles_are_those_that_rtklib_finds(name):
    ours = {
        (number, sat, signal): flags
        for number, epoch in enumerate(epochs(name))
        for sat, signal, flags in zip(epoch.sat, epoch.signal, epoch.flags.tolist(), strict=True)
    }
    seen, slips, our_slips = set(), set(), set()
    for key, flags in reference_flags(reference_path(name)).items():
        # RTKLIB makes up the half-cycle flag of SBAS, and takes the rounding of NavIC's month-long lock
        # times for slips. It clears half-cycle flags in hindsight, and calls each first phase a slip.
        if key[1][0] in "SI":
            continue
        assert not flags & ~ours[key] & HALF_CYCLE_UNRESOLVED
        if key[1:] in seen:
            slips |= {key} if flags & SLIP else set()
            our_slips |= {key} if ours[key] & SLIP else set()
        seen.add(key[1:])
    assert slips and slips <= our_slips
    # The few others are lock times that rose by less than the time that passed.
    assert len(our_slips - slips) <= 2 + 0.1 * len(slips)


@pytest.mark.parametrize("name", EPOCHS)
def test_chunks_make_no_difference(name):
    data = capture(name)
    assert comparable(of_kind(Epoch, decode(data, chunk=997))) == comparable(epochs(name))
    # Byte by byte is slow, so that is the start only, as far as the second epoch.
    size = next(n for n in range(8000, len(data), 8000) if len(of_kind(Epoch, decode(data[:n]))) > 1)
    start = data[max(size - 40_000, 0) : size]
    assert comparable(decode(start, chunk=1)) == comparable(decode(start))


@pytest.mark.parametrize("name", EPOCHS)
def test_junk_between_the_frames_makes_no_difference(name):
    frames, dice = frames_in(capture(name)[:300_000]), random.Random(1)
    clean = fed(*frames)[1]
    dirty = b"".join(dice.randbytes(dice.randrange(40)) + frame for frame in frames) + dice.randbytes(40)
    assert of_kind(Epoch, clean)
    assert comparable(decode(dirty, chunk=512)) == comparable(clean)
