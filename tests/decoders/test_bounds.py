"""False starts and real streams cost the u-blox, NovAtel and NMEA parsers linear work and bounded memory."""

import gc
import tracemalloc
from itertools import pairwise

import pytest

from tests.support import made_frames as made
from tests.support.data import real
from tests.support.decoding import calls_made, fed, notices
from triblue_drivers.stream.decoder import StreamDecoder


def drain(data):
    decoder = StreamDecoder()
    for at in range(0, len(data), 4096):
        decoder.feed(data[at : at + 4096])
    return decoder


@pytest.mark.parametrize("endless", [False, True], ids=["repeated", "endless"])
@pytest.mark.parametrize("start", made.FALSE_STARTS)
def test_false_starts_take_linear_work_and_bounded_memory(start, endless):
    def stream(size):
        return start.ljust(size, b"1") if endless else start.ljust(64, b"1") * (size // 64)

    short, long = stream(100_000), stream(400_000)
    drain(short[:5000])
    assert calls_made(lambda: drain(long)) < 5 * calls_made(lambda: drain(short))
    tracemalloc.start()
    try:
        drain(long)
        assert tracemalloc.get_traced_memory()[1] < len(long) / 2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "name",
    [
        "ubx/f9p_75s_nav.ubx",
        "ubx/f9p_qzsl6_nav.ubx",
        "novatel/oem729_rangecmp.gps",
        "novatel/gav_test1_rx1_ascii.asc",
    ],
)
def test_a_real_stream_takes_linear_work_and_leaves_nothing_behind(name):
    data = real(f"raw/{name}").read_bytes()[:130_000]
    decoder = drain(data)
    assert calls_made(lambda: drain(data * 3)) < 3.3 * calls_made(lambda: drain(data))
    held = []
    tracemalloc.start()
    try:
        for _ in range(4):
            decoder.feed(data)
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    # A leak grows in every round. The interpreter's caches and the test runner's threads grow now and then.
    assert min(later - earlier for earlier, later in pairwise(held)) < 2000


def test_ever_new_unknown_signals_give_a_bounded_number_of_notices():
    logs = (made.rawx(n, *(made.rawx_row(8 + n, 1, signal) for signal in range(20))) for n in range(100))
    assert len(notices(fed(*logs)[1])) <= 200
