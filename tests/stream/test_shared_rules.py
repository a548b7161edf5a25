"""What every decoder shares, and the shortcuts that must agree with the plain way."""

import random
from collections import Counter

import numpy as np

from tests.support.data import real
from tests.support.decoding import COLUMNS, comparable, epochs_of, frames_in
from triblue_drivers.epoch import measurable
from triblue_drivers.stream.decoder import StreamDecoder
from triblue_drivers.ublox.framing import checksum


def test_numbers_that_no_receiver_measures_become_missing():
    values = np.array(
        [[2.2e7, 0.0, 5e9, np.inf], [-1e8, 0.0, 1e13, np.nan], [-900.0, 0.0, 2e6, -np.inf], [45, 0, 450, 100]]
    )
    kept = ~np.isnan(measurable(values))
    assert kept.tolist() == [[1, 0, 0, 0], [1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 0, 0]]
    assert (measurable(values)[kept] == values[kept]).all()


def test_the_ubx_checksum_is_the_same_for_short_and_long_frames():
    data = random.Random(1).randbytes(400)
    first = second = 0
    for length, byte in enumerate(data, start=1):
        first = (first + byte) % 256
        second = (second + first) % 256
        assert checksum(data[:length]) == bytes((first, second))


def test_remembered_signal_orders_give_what_a_new_decoder_gives():
    frames = frames_in(real("raw/ubx/f9p_30min.ubx").read_bytes()[:200_000])
    without_slips = COLUMNS[:-1]
    each_alone = [epoch for frame in frames for epoch in epochs_of(frame)]
    assert len({epoch.key.tobytes() for epoch in each_alone}) > 3
    assert comparable(epochs_of(*frames), without_slips) == comparable(each_alone, without_slips)


def test_a_set_up_can_help_a_silent_or_nmea_stream_but_not_garbage():
    counters = Counter(bytes=0)
    decoder = StreamDecoder(counters=counters)
    assert decoder.lacks_messages
    decoder.feed(b"\xff" * 100)
    assert not decoder.lacks_messages
    decoder.feed(b"$GPTXT,01,01,02,ANTSTATUS=OK*3B\r\n")
    assert decoder.lacks_messages
    assert counters["frames"] == 1
