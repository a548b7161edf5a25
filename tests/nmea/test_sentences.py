from datetime import date

import pytest
from pynmeagps import llh2ecef

from tests.support.data import real
from tests.support.decoding import fed, frames_in, of_kind
from tests.support.made_frames import nmea
from triblue_drivers.events import AntennaPosition
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.nmea.decoder import NmeaDecoder
from triblue_drivers.stream.protocol import StreamContext

RMC = b"GNRMC,235950.00,A,3330.000,S,07015.000,W,0.0,,040524,,,A"


def gga(quality=b"1", separation=b"25.5", talker=b"GN"):
    return nmea(
        b"%sGGA,120000.00,3330.000,S,07015.000,W,%s,12,0.8,500,M,%s,M,," % (talker, quality, separation)
    )


def time_after(*texts, known=None):
    context = StreamContext(time=known)
    decoder = NmeaDecoder(context)
    for text in texts:
        decoder.decode(nmea(text).rstrip())
    return context.time


@pytest.mark.parametrize(
    ("talker", "quality", "fixed"), [(b"GP", b"1", 0), (b"GN", b"4", 0), (b"GB", b"7", 1)]
)
def test_the_position_is_on_the_ellipsoid(talker, quality, fixed):
    (position,) = fed(gga(quality, talker=talker) * 2)[1]
    assert position.ecef_m == pytest.approx(llh2ecef(-33.5, -70.25, 525.5), abs=1e-3)
    assert position.fixed == fixed


@pytest.mark.parametrize(
    "sentence", [gga(b"0"), gga(b"6"), gga(b"8"), gga(separation=b""), nmea(b"GPGGA,,,,,,0,00,99.99,,,,,,")]
)
def test_no_position_without_a_measured_fix_and_the_geoid(sentence):
    decoder, events = fed(sentence)
    assert (events, decoder.counters["frames"]) == ([], 1)


def test_a_wrong_checksum_is_counted_and_letter_case_and_line_ends_do_not_matter():
    decoder, events = fed(gga().replace(b"500", b"900"))
    assert (events, decoder.counters["bad_frames"]) == ([], 1)
    body, _, checksum = gga(b"5", b"-9.0").rpartition(b"*")
    assert checksum != checksum.lower()
    assert len(fed(body, b"*", checksum.lower().strip())[1]) == 1


@pytest.mark.parametrize("text", [RMC, b"GPZDA,235950.00,04,05,2024,00,00"])
def test_utc_becomes_gps_time_across_the_end_of_the_week(text):
    assert time_after(text) == GpsTime.from_date(date(2024, 5, 5), 8)


def test_the_date_follows_the_stream_but_never_overrides_another_source():
    assert time_after(RMC, RMC.replace(b"040524", b"050524")) == GpsTime.from_date(date(2024, 5, 6), 8)
    assert time_after(RMC, known=GpsTime(2000, 0)) == GpsTime(2000, 0)


@pytest.mark.parametrize(
    "texts",
    [
        [RMC.replace(b",A,", b",V,"), b"GPZDA,000001.00,06,01,2019,00,00"],
        [b"GPZDA,,,,,00,00"],
        [RMC.replace(b"040524", b"")],
        [b"P" + RMC[1:]],
    ],
)
def test_a_default_or_empty_date_is_not_taken(texts):
    assert time_after(*texts) is None


def test_real_sentences_agree_with_the_receivers_binary_messages():
    frames = frames_in(real("raw/ubx/tripleband_walk.ubx").read_bytes()[:200_000])
    sentences = [frame for frame in frames if frame.startswith(b"$")]
    own = of_kind(AntennaPosition, fed(*sentences)[1])[0]
    binary = of_kind(AntennaPosition, fed(*(frame for frame in frames if frame[0] == 0xB5))[1])[0]
    assert own.ecef_m == pytest.approx(binary.ecef_m, abs=0.5)
    assert time_after(*(each[1:-3] for each in sentences)).iso_utc().startswith("2025-08-28T17:30")
