"""Navigation logs that no capture holds: real content, put into them by the vendor's field names."""

from pathlib import Path

import msgspec
import pytest

from tests.support.data import real
from tests.support.decoding import fed, frames_in, notices, of_kind
from tests.support.edie import edie, reencoded
from tests.support.made_frames import novatel, novatel_ascii, range_log, range_row
from triblue_drivers.ephemeris import KeplerEphemeris, Klobuchar

HEADER = b"COM1,0,50.0,SATTIME,2275,540860.000,02000020,0000,16809"
VENDOR_NAMES = {
    "io_dnav": "iode", "m0": "m0_rad", "delta_n": "delta_n_rad_s", "ecc": "eccentricity", "root_a": "sqrt_a",
    "i0": "i0_rad", "i_dot": "i_dot_rad_s", "omega0": "omega0_rad", "omega": "perigee_rad",
    "omega_dot": "omega_dot_rad_s", "cuc": "cuc_rad", "cus": "cus_rad", "crc": "crc_m", "crs": "crs_m",
    "cic": "cic_rad", "cis": "cis_rad", "af0": "af0_s", "af1": "af1", "af2": "af2_per_s",
    "e1_e5a_bgd": "tgd_s", "e1_e5b_bgd": "tgd2_s",
}  # fmt: skip


def logs_numbered(number):
    frames = frames_in(real("raw/novatel/oem729_rangecmp.gps").read_bytes())
    return [frame for frame in frames if int.from_bytes(frame[4:6], "little") == number]


def ephemerides(*logs):
    return of_kind(KeplerEphemeris, fed(*logs)[1])


def in_every_encoding(name, *fields):
    text = novatel_ascii(b"%sA,%s;%s" % (name, HEADER, ",".join(map(str, fields)).encode()))
    (binary,), (abbreviated,) = reencoded(text, "BINARY"), reencoded(text, "ABBREV_ASCII")
    return text, binary, abbreviated


def vendor_fields(name):
    database = msgspec.json.decode(Path(edie().__file__).with_name("database.json").read_bytes())
    (message,) = (each for each in database["messages"] if each["name"] == name)
    return [field["name"] for field in message["fields"][message["latestMsgDefCrc"]]]


@pytest.mark.parametrize(("message", "fault"), [("INAV", "e1b_dvs"), ("FNAV", "e5a_health")])
def test_each_galileo_message_has_its_own_log(message, fault):
    (wanted,) = ephemerides(logs_numbered(1122)[0])
    name = f"GAL{message}EPHEMERIS"
    values = {vendor: getattr(wanted, own) for vendor, own in VENDOR_NAMES.items()}
    values |= {"sat_id": int(wanted.sat[1:]), "toe": int(wanted.toe.tow_s), "toc": int(wanted.toc.tow_s)}
    values["sisa"] = 107
    if message == "FNAV":
        wanted = msgspec.structs.replace(wanted, message="FNAV", tgd2_s=None)
    fields = vendor_fields(name)
    for faults in ({}, {fault: 1}, {"sisa": 255}):
        text, binary, _ = in_every_encoding(
            name.encode(), *((values | faults).get(each, 0) for each in fields)
        )
        accuracy_m = -1 if "sisa" in faults else 3.12
        expected = msgspec.structs.replace(
            wanted, healthy=not faults, accuracy_m=accuracy_m, lacks_only_accuracy="sisa" in faults
        )
        assert ephemerides(text) == ephemerides(binary) == [expected]


@pytest.mark.parametrize("prn", [None, 194])
def test_single_subframes_make_the_same_ephemeris(prn):
    whole = logs_numbered(41)[0]
    (wanted,) = ephemerides(whole)
    subframes = [whole[at : at + 30].hex() for at in (40, 70, 100)]
    if prn:
        wanted = msgspec.structs.replace(wanted, sat="J02")
        for log in in_every_encoding(b"QZSSRAWEPHEM", prn, 2275, 0, *subframes):
            assert ephemerides(log) == [wanted]
    name, head = (b"QZSSRAWSUBFRAME", [prn]) if prn else (b"RAWGPSSUBFRAME", [3, whole[28]])
    logs = [in_every_encoding(name, *head, n, subframe, 3) for n, subframe in enumerate(subframes, start=1)]
    for one_encoding in zip(*logs, strict=True):
        assert ephemerides(*one_encoding, range_log(540_870, range_row(), week=2275)) == [wanted]


def test_a_stored_ephemeris_without_a_time_is_dated_by_the_stream_across_the_rollover():
    whole = logs_numbered(41)[0]
    undated = novatel(41, whole[28:-4], 5, week=0, time_status=20)
    assert ephemerides(undated) == []
    for weeks_later in (0, 1024):
        (dated,) = ephemerides(undated, range_log(1, range_row(), week=2280 + weeks_later))
        assert dated.toe.week == 2275 + weeks_later


def test_subframes_of_two_issues_are_refused():
    body = bytearray(logs_numbered(41)[0][28:-4])
    body[12 + 30 + 6] ^= 1
    decoder, events = fed(novatel(41, bytes(body)))
    assert (events, decoder.counters["bad_frames"]) == ([], 1)


def test_the_ionosphere_model_and_a_leap_count_that_the_table_lacks():
    alpha, beta = (2.0**-27, 2.0**-26, -(2.0**-24), -(2.0**-23)), (98304.0, 0.0, -196608.0, 65536.0)
    for log in in_every_encoding(b"IONUTC", *alpha, *beta, 2275, 0, 0, 0, 1929, 7, 19, 19, 0):
        _, events = fed(range_log(1, range_row()), log)
        (model,) = of_kind(Klobuchar, events)
        assert (model.alpha, model.beta) == (pytest.approx(alpha, rel=1e-12, abs=0), beta)
        assert any("19 leap seconds" in notice for notice in notices(events))
    assert fed(in_every_encoding(b"IONUTC", *[0] * 17)[1])[1] == []
