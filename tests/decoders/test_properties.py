"""The u-blox, NovAtel and NMEA parsers on arbitrary and on damaged bytes."""

from collections import defaultdict
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import made_frames as made
from tests.support.data import real
from tests.support.decoding import COLUMNS, assert_sound, comparable, fed, frames_in, of_kind
from tests.support.edie import reencoded
from tests.support.reference_rinex import decode
from triblue_drivers.epoch import Epoch
from triblue_drivers.novatel.log import IDS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SOURCES = {
    "ubx": "ubx/tripleband_walk.ubx",
    "ubx with GLONASS": "ubx/f9p_75s_nav.ubx",
    "nmea": "ubx/f9p_qzsl6_nav.ubx",
    "RANGE": "novatel/oem719_base.gps",
    "RANGECMP": "novatel/oem729_rangecmp.gps",
    "ASCII": "novatel/gav_test1_rx1_ascii.asc",
    "abbreviated": "novatel/oem729_rangecmp.gps",
    "expanded": "novatel/edie_rangecmp_pairs.asc",
}
WORDS = [
    "",
    "0",
    "1",
    "-1",
    "7",
    "nan",
    "inf",
    "1e999",
    "9" * 30,
    "ffff",
    "A",
    "TRUE",
    "SOL_COMPUTED",
    "SINGLE",
    '"',
]
VALUES = COLUMNS[:-1]  # without the flags, which a lost epoch may change


@cache
def sample(source):
    """Real frames in their order: the first few of each kind."""
    data = real(f"raw/{SOURCES[source]}").read_bytes()[:300_000]
    frames = reencoded(data, "ABBREV_ASCII") if source == "abbreviated" else frames_in(data)
    if source == "expanded":
        frames = reencoded(b"\r\n".join(each for each in frames if b"CMP" in each[:12]) + b"\r\n", "BINARY")
    counts, kept = defaultdict(int), []
    for frame in frames:
        kind = {0xB5: frame[2:4] + frame[6:7] * (frame[3] == 0x13), 0xAA: frame[4:6]}.get(frame[0], frame[:9])
        counts[kind] += 1
        if counts[kind] <= 4 and (source == "nmea") == frame.startswith(b"$"):
            kept.append(frame)
    return kept


def epochs(data, chunk=None):
    return comparable(of_kind(Epoch, decode(data, chunk)), VALUES)


def flipped(frame, data, most):
    damaged = bytearray(frame)
    # The first bytes steer the decoding, so they get half of the blows.
    places = st.integers(8, min(len(frame), 60) * 8 - 1) | st.integers(8, len(frame) * 8 - 1)
    for bit in data.draw(st.sets(places, min_size=1, max_size=most)):
        damaged[bit // 8] ^= 1 << bit % 8
    return bytes(damaged)


@settings(max_examples=200)
@given(st.lists(st.binary(max_size=40) | st.sampled_from(made.FALSE_STARTS)), st.integers(1, 50))
def test_arbitrary_bytes_never_cost_the_next_frame(pieces, chunk):
    for good in (made.rawx(1, made.rawx_row()), made.range_log(1, made.range_row())):
        assert epochs(b"".join(pieces) + good, chunk) == epochs(good)


@settings(max_examples=300)
@given(
    st.sampled_from([b"\x02\x15", b"\x02\x13", b"\x01\x07", b"\x01\x01", b"\x01\x13", b"\x0a\x04"]), st.data()
)
def test_any_ubx_payload(class_and_id, data):
    payload = data.draw(st.binary(max_size=20) | st.binary(min_size=100, max_size=200))
    rows = data.draw(st.lists(st.binary(min_size=32, max_size=32), max_size=4))
    assert_sound(fed(made.ubx(class_and_id, payload), made.rawx(1, *rows))[1])


@pytest.mark.parametrize("name", IDS)
@given(
    st.binary(max_size=20) | st.binary(min_size=250, max_size=300),
    st.lists(st.sampled_from(WORDS), max_size=45),
)
def test_any_novatel_body(name, body, words):
    text = f"{name}A,2300,1.000;{','.join(words)}".encode()
    counted = len(body).to_bytes(4, "little") + body
    assert_sound(
        fed(made.novatel(IDS[name], body), made.novatel(IDS[name], counted), made.novatel_ascii(text))[1]
    )


@pytest.mark.parametrize("source", ["nmea", "ASCII"])
@settings(max_examples=200)
@given(data=st.data())
def test_any_word_in_a_real_text(source, data):
    fields = data.draw(st.sampled_from(sample(source))).split(b",")
    fields[data.draw(st.integers(1, min(len(fields) - 2, 45)))] = data.draw(st.sampled_from(WORDS)).encode()
    assert_sound(fed(made.resealed(b",".join(fields)))[1])


@pytest.mark.parametrize("source", SOURCES)
@settings(max_examples=100)
@given(data=st.data())
def test_flipped_bits_under_a_repaired_checksum(source, data):
    frames = sample(source)
    at = data.draw(st.integers(0, len(frames) - 1))
    assert_sound(fed(*frames[:at], made.resealed(flipped(frames[at], data, 8)), *frames[at + 1 :])[1])


@pytest.mark.parametrize("source", [each for each in SOURCES if each != "abbreviated"])
@given(data=st.data())
def test_a_flipped_or_cut_frame_costs_only_itself(source, data):
    frames = sample(source)
    at = data.draw(st.integers(0, len(frames) - 1))
    cut = frames[at][: data.draw(st.integers(0, len(frames[at]) - 5))]
    before, after = b"".join(frames[:at]), b"".join(frames[at + 1 :])
    wanted = [comparable(fed(before, middle, after)[1]) for middle in (b"", frames[at])]
    assert comparable(decode(before + cut + after, 500)) == wanted[0]
    # A hexadecimal checksum survives a change of letter case.
    assert comparable(decode(before + flipped(frames[at], data, 1) + after, 500)) in wanted


@given(data=st.data())
def test_a_cut_abbreviated_log_costs_only_itself(data):
    frames = sample("abbreviated")
    at = data.draw(st.integers(0, len(frames) - 1))
    cut = frames[at][: data.draw(st.integers(0, len(frames[at].rstrip()) - 1))]
    before, after = b"".join(frames[:at]), b"".join(frames[at + 1 :])
    assert epochs(before + cut + after, 500) == epochs(before + after) != []
