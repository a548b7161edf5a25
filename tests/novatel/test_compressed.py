import sys

import numpy as np
import pytest

from tests.support.data import real
from tests.support.decoding import epochs_of, fed, frames_in, notices, of_kind
from tests.support.edie import edie, reencoded
from tests.support.made_frames import CODE_M, counted, novatel, range_log, range_row, resealed
from tests.support.reference_rinex import disagreements, observations
from triblue_drivers.epoch import SLIP, Epoch
from triblue_drivers.stream.decoder import StreamDecoder

RANGECMP, RANGECMP4 = 140, 2050
CODE, INVALID_CODE = round(CODE_M * 2000), 2**37 - 1


def vendor_pairs():
    lines = real("raw/novatel/edie_rangecmp_pairs.asc").read_bytes().splitlines()
    # The last expected log has a wrong CRC at its source.
    return list(zip(lines[::2], map(resealed, lines[1::2]), strict=True))


def packed(*fields):
    """(value, bits) from the lowest bit up."""
    joined = width = 0
    for value, bits in fields:
        joined |= value % (1 << bits) << width
        width += bits
    return joined.to_bytes((width + 7) // 8, "little")


def rangecmp4(tow_s, *, differential=False, code=CODE, lock_class=15):
    """G01 with 1C and 2W."""
    masks = (1, 16), (1, 64), (0b10010, 16), (0b11, 2), (differential, 1), (5, 3)
    common = (1, 1), (0, 1), (900, 11), (lock_class, 4), (0, 8)
    first, second = ((code, 37), (10, 23), (0, 26)), ((4000, 20), (10, 23), (0, 14))
    if differential:
        first, second = ((2000, 19), (0, 16), (0, 18)), ((2000, 19), (0, 16), (0, 14))
    body = packed(*masks, *common, *first, *common, *second)
    return novatel(RANGECMP4, len(body).to_bytes(4, "little") + body, tow_s)


@pytest.mark.parametrize("encoding", [None, "BINARY"])
def test_the_sixteen_vendor_pairs_agree(encoding):
    edie()
    decoder, pairs = StreamDecoder(), vendor_pairs()
    assert len(pairs) == 16
    for compressed, expected in pairs:
        (log,) = reencoded(compressed + b"\r\n", encoding) if encoding else [compressed]
        ours, theirs = observations(decoder.feed(log)), observations(fed(expected)[1])
        prns = expected.partition(b";")[2].split(b",")[1::10]
        # PRN 0 is a GLONASS satellite whose slot is unknown.
        assert len(ours) == len(theirs) == 4 * (len(prns) - prns.count(b"0"))
        assert disagreements(ours, theirs) == {}


def test_without_the_extra_the_cure_is_named_and_plain_ranges_still_flow(monkeypatch):
    monkeypatch.setitem(sys.modules, "novatel_edie", None)
    decoder, events = fed(rangecmp4(1), rangecmp4(2))
    assert notices(events) == [decoder.why_no_epochs()]
    assert all(word in notices(events)[0] for word in ("RANGECMP4", "triblue[novatel]", "RANGEB"))
    assert of_kind(Epoch, decoder.feed(range_log(3, range_row())))


def test_a_differential_log_needs_the_reference_of_its_own_second():
    edie()
    later = (rangecmp4(tow_s, differential=True) for tow_s in (100.5, 108.5))
    epochs = epochs_of(rangecmp4(99.5, differential=True), rangecmp4(100), *later)
    assert [epoch.time.tow_s for epoch in epochs] == [100, 100.5]
    assert epochs[1].pseudorange_m == pytest.approx([CODE_M + 1, CODE_M + 3], abs=1e-3)


def test_nothing_is_built_on_an_invalid_code():
    edie()
    (epoch,) = epochs_of(rangecmp4(100, code=INVALID_CODE))
    assert np.isnan([epoch.pseudorange_m, epoch.phase_cyc]).all()


def test_a_lock_class_slips_only_when_it_falls_also_across_the_week():
    edie()
    logs = [rangecmp4(604_797 + n, lock_class=each) for n, each in enumerate((15, 15, 15, 15))]
    assert [bool(epoch.flags[0] & SLIP) for epoch in epochs_of(*logs)] == [False] * 4
    logs = [rangecmp4(100 + n, lock_class=each) for n, each in enumerate((15, 6, 7, 8, 8, 9))]
    assert [n for n, epoch in enumerate(epochs_of(*logs)) if epoch.flags[0] & SLIP] == [1]


def test_a_log_shorter_than_its_masks_never_reaches_the_library():
    edie()
    decoder, events = fed(novatel(RANGECMP4, (20).to_bytes(4, "little") + b"\xff" * 20))
    assert (events, decoder.counters["bad_frames"]) == ([], 1)


def test_an_epoch_logged_both_plain_and_compressed_is_given_once():
    compressed, plain = vendor_pairs()[0]
    assert len(epochs_of(plain, compressed)) == len(epochs_of(compressed, plain)) == 1


def test_firmware_that_sends_no_glonass_channel_waits_for_the_ephemerides():
    frames = frames_in(real("raw/novatel/oem729_rangecmp.gps").read_bytes())
    log = next(frame for frame in frames if frame[4:6] == RANGECMP.to_bytes(2, "little"))
    records = [log[at : at + 21] + bytes([log[at + 21] & 3, 0, 0]) for at in range(32, len(log) - 4, 24)]
    ephemerides = [frame for frame in frames if frame[4:6] == (723).to_bytes(2, "little")]
    first, second = (novatel(RANGECMP, counted(*records), tow_s) for tow_s in (1, 2))
    before, after = epochs_of(first, *ephemerides, second)
    (told,) = epochs_of(log)
    # L3 has one frequency for all.
    assert set(before.signal[np.char.startswith(before.sat, "R")]) == {"3Q"}
    assert np.array_equal([after.frequency_hz, after.phase_cyc], [told.frequency_hz, told.phase_cyc])
