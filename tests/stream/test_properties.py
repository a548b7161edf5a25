"""The GREIS, SBF and RTCM parsers, and a stream of all three, on arbitrary and on damaged bytes."""

import datetime
import tracemalloc
from collections import Counter
from functools import cache
from itertools import chain, zip_longest

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import made_greis as greis
from tests.support import made_rtcm as rtcm
from tests.support import made_sbf as sbf
from tests.support.data import real
from tests.support.decoding import assert_sound, calls_made, comparable, fed, frames_in, of_kind
from tests.support.reference_rinex import decode, observations
from triblue_drivers.epoch import Epoch
from triblue_drivers.javad.collector import PARTS
from triblue_drivers.rtcm.msm import NUMBERS
from triblue_drivers.septentrio.pages import BLOCKS
from triblue_drivers.stream.decoder import StreamDecoder

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SOURCES = {"greis": "greis/alpha_14h.jps", "sbf": "sbf/mosaic_12s.sbf", "rtcm3": "rtcm3/oem729_msm7.rtcm3"}
EVERY = [*SOURCES, "mixed"]
STARTS = [b"$@", b"$@\0\0\0\0\xfc\x3f", b"\xd3\x03\xff", b"\xd3\0", b"~~005", b"RC5FF", b"RE5FF", b"PM5FF"]
GOOD = {
    "greis": greis.epoch(1, greis.date(), greis.index(5), greis.codes(0.07)),
    "sbf": sbf.meas_epoch(1),
    "rtcm3": rtcm.date() + rtcm.msm(1),
}
SUNDAY = datetime.date(*greis.DAY)


@cache
def sample(source):
    """Real frames in their order: the first few of each kind."""
    if source == "mixed":
        return [frame for frame in chain(*zip_longest(*map(sample, SOURCES))) if frame]
    data = real(f"raw/{SOURCES[source]}").read_bytes()[100_000 * (source == "greis") :][:150_000]
    data = data[data.index(b"~~005") :] if source == "greis" else data
    counts, kept = Counter(), []
    for frame in frames_in(data):
        kind = {"greis": frame[:2], "sbf": sbf.number_of(frame), "rtcm3": rtcm.number_of(frame)}[source]
        counts[kind] += 1
        if counts[kind] <= (9 if kind == 1127 else 3):
            kept.append(frame)
    return kept


def resealed(frame):
    return {b"$": sbf, b"\xd3": rtcm}.get(frame[:1], greis).resealed(frame)


def flipped(frame, data, most):
    damaged = bytearray(frame)
    # The first bytes steer the decoding, so they get half of the blows.
    places = st.integers(8, min(len(frame), 30) * 8 - 1) | st.integers(8, len(frame) * 8 - 1)
    for bit in data.draw(st.sets(places, min_size=1, max_size=most)):
        damaged[bit // 8] ^= 1 << bit % 8
    return bytes(damaged)


def spoilt(frame, data):
    return (
        flipped(frame, data, 1)
        if data.draw(st.booleans())
        else frame[: data.draw(st.integers(0, len(frame) - 1))]
    )


@pytest.mark.parametrize("source", GOOD)
@settings(max_examples=150)
@given(st.lists(st.binary(max_size=40) | st.sampled_from(STARTS)), st.integers(1, 50))
def test_arbitrary_bytes_never_cost_the_next_epoch(source, pieces, chunk):
    junk = b"".join(pieces) + b"\0"
    assert observations(decode(junk + GOOD[source], chunk)) == observations(decode(GOOD[source])) != {}


@settings(max_examples=300)
@given(
    st.sampled_from([*sorted(NUMBERS), 1005, 1006, 1013, 1019, 1020, 1033, *range(1041, 1047)]),
    st.binary(max_size=90),
)
def test_any_rtcm_payload(number, body):
    for padding in (0, 300):
        frame = rtcm.frame((number << 4).to_bytes(2) + body + bytes(padding))
        assert_sound(decode(frame + rtcm.msm(1), day=SUNDAY))


@settings(max_examples=300)
@given(
    st.sampled_from(
        [4000, 4002, 4004, 4006, 4007, 4014, 4027, 4081, 5891, 5893, 5902, 5914, *sorted(BLOCKS)]
    ),
    st.binary(max_size=20) | st.binary(min_size=150, max_size=300),
)
def test_any_sbf_body(number, body):
    assert_sound(fed(sbf.meas_epoch(1), sbf.block(number, 1, body, revision=3), sbf.meas_epoch(2))[1])


@settings(max_examples=300)
@given(
    st.dictionaries(
        st.sampled_from([*sorted(PARTS), b"GE", b"NE", b"EN", b"CN", b"QE", b"IO", b"PV", b"PM"]),
        st.sampled_from([1, 2, 4, 8, 16, 170]).flatmap(lambda size: st.binary(min_size=size, max_size=size)),
    ),
    st.binary(min_size=2, max_size=2),
)
def test_any_greis_bodies(bodies, satellites):
    messages = [greis.message(name.decode(), body) for name, body in ({b"SI": satellites} | bodies).items()]
    assert_sound(decode(greis.epoch(1, *messages) + greis.epoch(2, *messages[1:]), day=SUNDAY))


@pytest.mark.parametrize("source", EVERY)
@settings(max_examples=100)
@given(data=st.data())
def test_flipped_bits_under_a_repaired_checksum(source, data):
    frames = sample(source)
    at = data.draw(st.integers(0, len(frames) - 1))
    assert_sound(fed(*frames[:at], resealed(flipped(frames[at], data, 8)), *frames[at + 1 :])[1])


@pytest.mark.parametrize("source", ["sbf", "rtcm3"])
@given(data=st.data())
def test_a_flipped_or_cut_frame_costs_only_itself(source, data):
    frames = sample(source)
    at = data.draw(st.integers(0, len(frames) - 1))
    before, after = b"".join(frames[:at]), b"".join(frames[at + 1 :])
    assert comparable(decode(before + spoilt(frames[at], data) + after, 500)) == comparable(
        decode(before + after)
    )


@settings(max_examples=100)
@given(data=st.data())
def test_a_flipped_or_cut_greis_message_changes_no_value_and_spares_the_other_epochs(data):
    frames = sample("greis")
    at = data.draw(st.integers(0, len(frames) - 1))
    clean = observations(fed(*frames)[1])
    got = observations(decode(b"\n".join([*frames[:at], spoilt(frames[at], data), *frames[at + 1 :]]), 500))
    assert got.items() <= clean.items()
    assert len({time_ms for time_ms, _, _ in clean.keys() - got.keys()}) <= 1


@given(data=st.data())
def test_a_damaged_mixed_stream_keeps_its_other_frames_in_any_chunking(data):
    frames = sample("mixed")
    at = data.draw(st.integers(0, len(frames) - 1))
    stream = b"".join([*frames[:at], spoilt(frames[at], data), *frames[at + 1 :]])
    lost = Counter(frames[:at] + frames[at + 1 :]) - Counter(frames_in(stream))
    # GREIS has no sync word, so it is picked up again only at a message that is decoded.
    assert [frame for frame in lost if frame[:1] in b"$\xd3" or frame[:2] in PARTS] == []
    assert comparable(decode(stream, data.draw(st.integers(20, 2000)))) == comparable(decode(stream))


def drain(data, decoder=None):
    decoder = decoder or StreamDecoder()
    for at in range(0, len(data), 4096):
        decoder.feed(data[at : at + 4096])


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("endless", [False, True], ids=["repeated", "endless"])
@pytest.mark.parametrize("start", STARTS)
def test_false_starts_take_linear_work_and_bounded_memory(start, endless):
    def stream(size):
        return start.ljust(size, b"1") if endless else start.ljust(64, b"1") * (size // 64)

    short, long = stream(80_000), stream(320_000)
    drain(short[:5000])
    assert calls_made(lambda: drain(long)) < 5 * calls_made(lambda: drain(short))
    assert peak_bytes(lambda: drain(long)) < 150_000


EPOCH_MAKERS = {
    "greis": lambda n: greis.epoch(n, greis.date(), greis.index(n % 32 + 1), greis.codes(0.07)),
    "sbf": lambda n: sbf.meas_epoch(n, sbf.master(n % 32 + 1)),
    "rtcm3": lambda n: rtcm.date(n) + rtcm.msm(n, satellites=(n % 32 + 1,)),
    "rtcm3 without a week": rtcm.msm,
}


@pytest.mark.parametrize("source", EPOCH_MAKERS)
def test_four_times_the_epochs_take_four_times_the_work(source):
    short, long = (b"".join(map(EPOCH_MAKERS[source], range(count))) for count in (200, 800))
    drain(short)
    assert calls_made(lambda: drain(long)) < 4.2 * calls_made(lambda: drain(short))


@pytest.mark.parametrize(
    "endless",
    [
        lambda n: rtcm.msm(1, more=True, code=n),
        lambda n: greis.message("GE", bytes([n % 30]) + n.to_bytes(2) * 60),
        lambda n: sbf.block(4017, 1, bytes([n % 30 + 1, 1, 0, 0, 0, 0]) + n.to_bytes(2) * 20),
    ],
    ids=["rtcm3", "greis", "sbf"],
)
def test_what_never_completes_takes_bounded_memory(endless):
    decoder = StreamDecoder(None if endless(0).startswith(b"GE") else SUNDAY)
    stream = b"".join(map(endless, range(4000)))
    drain(stream[:1000], decoder)
    assert peak_bytes(lambda: drain(stream, decoder)) < 100_000
    assert decoder.counters["frames"] >= 3900
    assert len(of_kind(Epoch, decoder.flush())) <= 1
