"""The same logs in every encoding and header, and what the headers tell."""

import struct

import pytest

from tests.support import made_frames as made
from tests.support.data import real
from tests.support.decoding import comparable, epochs_of, fed, frames_in, info, names, notices, of_kind
from tests.support.edie import reencoded
from tests.support.made_frames import novatel, novatel_ascii, range_log, range_row
from tests.support.reference_rinex import decode, disagreements, observations
from triblue_drivers.ephemeris import Ephemeris
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition, ReceiverInfo, RfReport

HEADER = b"COM1,0,50.0,FINESTEERING,2300,1000.000,02000020,0000,16809"
ROW = b"7,0,21000000.250,0.1,-110355000.500000,0.01,-1234.500,45.0,500.000,00001c00"


@pytest.mark.parametrize("encoding", ["ASCII", "ABBREV_ASCII"])
@pytest.mark.parametrize("name", ["oem719_base", "oem729_rangecmp"])
def test_the_vendors_text_of_a_binary_capture_gives_the_same(name, encoding):
    binary = b"".join(frames_in(real(f"raw/novatel/{name}.gps").read_bytes()[:150_000]))
    wanted, text = fed(binary)[1], b"[COM1]".join(reencoded(binary, encoding))
    decoder, events = fed(text)
    assert decoder.counters["bad_frames"] == 0
    assert observations(events).keys() == observations(wanted).keys() != set()
    assert disagreements(observations(events), observations(wanted)) == {}
    pairs = list(zip(of_kind(Ephemeris, events), of_kind(Ephemeris, wanted), strict=True))
    assert len(pairs) > 40
    for own, twin in pairs:
        for field in own.__struct_fields__:
            value, exact = getattr(own, field), getattr(twin, field)
            assert value == exact or value == pytest.approx(exact, rel=5e-3, abs=0), field
    assert comparable(decode(text, chunk=211)) == comparable(events)
    assert any("no checksum" in each for each in notices(events)) == (encoding == "ABBREV_ASCII")


@pytest.mark.parametrize(
    "log",
    [
        made.with_crc(
            struct.pack("<3sBHHI", b"\xaa\x44\x13", 48, 43, 2300, 10**6) + made.counted(range_row())
        ),
        range_log(1000, range_row(), more=bytes(8)),
        range_log(1000, range_row(), kind=2),
        novatel_ascii(b"RANGEA,%s;1,%s" % (HEADER, ROW)),
        novatel_ascii(b"RANGEA,2300,1000.000;1,%s" % ROW, sync=b"%"),
        b"<RANGE %s\n<     1\n<          %s\n" % (HEADER.replace(b",", b" "), ROW.replace(b",", b" ")),
        b"<RANGE 2300 1000.000\r\n<     1 \r\n<          %s \r\n" % ROW.replace(b",", b" "),
    ],
    ids=["short", "longer", "source bits", "ASCII", "short ASCII", "abbreviated", "short abbreviated"],
)
@pytest.mark.parametrize("chunk", [None, 1])
def test_every_header_gives_the_same_epoch(log, chunk):
    assert comparable(of_kind(Epoch, decode(log, chunk))) == comparable(
        epochs_of(range_log(1000, range_row()))
    )


def test_an_abbreviated_log_that_lost_a_line_is_dropped():
    log = b"<RANGE 2300 %d.000\r\n<     %d\r\n<          " + ROW.replace(b",", b" ") + b"\r\n"
    decoder, events = fed(log % (1, 2), log % (2, 1))
    assert [epoch.time.tow_s for epoch in of_kind(Epoch, events)] == [2]
    assert decoder.counters["bad_frames"] == 1


@pytest.mark.parametrize(("number", "word"), [(20, b"UNKNOWN"), (60, b"APPROXIMATE")])
def test_a_time_that_no_satellite_gave_makes_no_epoch(number, word):
    text = novatel_ascii(b"RANGEA,%s;1,%s" % (HEADER.replace(b"FINESTEERING", word), ROW))
    decoder, events = fed(range_log(1, range_row(), time_status=number), text)
    assert all(isinstance(event, RfReport) for event in events)  # an open antenna may be why
    assert "does not know the time" in decoder.why_no_epochs()


def test_the_second_antenna_and_replies_are_left_out():
    second = range_log(1, range_row(prn=9), kind=1), novatel_ascii(b"RANGEA_1,%s;1,%s" % (HEADER, ROW))
    decoder, events = fed(*second, novatel(43, b"\x01\0\0\0OK", kind=0x80), range_log(1, range_row()))
    assert [names(epoch) for epoch in of_kind(Epoch, events)] == [["G07 1C"]]
    assert "second antenna" in notices(events)[0]
    assert decoder.counters["bad_frames"] == 0


@pytest.mark.parametrize(
    ("status", "clock", "words"),
    [
        (0, "steered", []),
        (1 << 21, "free", []),
        (1 << 21 | 1 << 23, "external", []),
        (1 << 23, "external", ["disable CLOCKADJUST"]),
        (1 << 8, "steered", ["raise the baud rate"]),
    ],
)
def test_the_receiver_status(status, clock, words):
    _, events = fed(range_log(1, range_row()), *(range_log(n, range_row(), status=status) for n in (2, 3)))
    assert info(events).clock == clock
    assert all(word in notice for word, notice in zip(words, notices(events), strict=True))


def test_identity_in_every_encoding():
    board = b'GPSCARD,"FFNRNNCBN","DMGW1,234","OEM729-2.01","OM7MR0810RN0000","boot","date","time"'
    text = novatel_ascii(b"VERSIONA,%s;1,%s" % (HEADER, board))
    for log in (text, *reencoded(text, "BINARY"), *reencoded(text, "ABBREV_ASCII")):
        told = info(fed(log)[1])
        assert (told.model, told.firmware) == ("OEM729 FFNRNNCBN", "OM7MR0810RN0000")
        assert told.serial_number == "DMGW1,234"


@pytest.mark.parametrize("seconds", [2, 100])
def test_smoothing_alone_or_within_the_configuration(seconds):
    text, binary = b"CSMOOTHA,%s;%d,5" % (HEADER, seconds), novatel(269, struct.pack("<II", seconds, 5))
    wrapped = (
        novatel_ascii(b"RXCONFIGA,%s;#%s*0123abcd" % (HEADER, text)),
        novatel(128, binary[:-4] + bytes(4)),
    )
    for log in (novatel_ascii(text), binary, *wrapped):
        decoder, events = fed(log)
        assert info(events).code_smoothing is True
        assert ["over 100 s" in notice for notice in notices(events)] == [True] * (seconds > 2)
        assert decoder.counters["bad_frames"] == 0
        assert decode(log, chunk=1) == events


@pytest.mark.parametrize(
    ("setting", "smoothing"), [(b"GPSL1CA,100", [True]), (b"GPSL1CA,0", [False]), (b"GPSL2Y,100", [])]
)
def test_smoothing_of_newer_firmware(setting, smoothing):
    text = novatel_ascii(b"DLLTIMECONSTA,%s;%s" % (HEADER, setting))
    for log in (text, *reencoded(text, "BINARY"), *reencoded(text, "ABBREV_ASCII")):
        assert [each.code_smoothing for each in of_kind(ReceiverInfo, fed(log)[1])] == smoothing


@pytest.mark.parametrize(
    ("solution", "fixed"),
    [
        (b"SOL_COMPUTED,SINGLE,0,90,100,-20,WGS84", [False]),
        (b"SOL_COMPUTED,FIXEDPOS,0,90,100,-20,WGS84", [True]),
        (b"INSUFFICIENT_OBS,NONE,0,90,100,-20,WGS84", []),
        (b"SOL_COMPUTED,INS_PSRSP,0,90,100,-20,WGS84", []),
        (b"SOL_COMPUTED,SINGLE,0,90,100,-20,USER", []),
    ],
)
def test_only_a_fix_of_the_antenna_in_wgs_84_is_a_position(solution, fixed):
    text = novatel_ascii(b'BESTPOSA,%s;%s,1,1,1,"",0,0,9,9,9,9,00,06,00,03' % (HEADER, solution))
    for log in (text, *reencoded(text, "BINARY")):
        positions = of_kind(AntennaPosition, fed(log)[1])
        assert [position.fixed for position in positions] == fixed
        assert all(each.ecef_m == pytest.approx((0, 6_378_217, 0), abs=1e-3) for each in positions)
