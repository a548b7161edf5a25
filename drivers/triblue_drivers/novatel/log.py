"""A NovAtel log with its header read, alike for every encoding, and the reading of a body's fields."""

import re
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.navbits.plausible import is_plausible_time
from triblue_drivers.novatel.framing import CRC_BYTES, LONG_HEADER

IDS = {
    "GPSEPHEM": 7, "IONUTC": 8, "RAWGPSSUBFRAME": 25, "VERSION": 37, "RAWEPHEM": 41, "BESTPOS": 42,
    "RANGE": 43, "RANGECMP": 140, "BESTXYZ": 241, "CSMOOTH": 269, "GLOEPHEMERIS": 723, "GALEPHEMERIS": 1122,
    "RANGECMP2": 1273, "GALINAVEPHEMERIS": 1309, "GALFNAVEPHEMERIS": 1310, "QZSSRAWSUBFRAME": 1330,
    "QZSSRAWEPHEM": 1331, "QZSSEPHEMERIS": 1336, "BDSEPHEMERIS": 1696, "RANGECMP4": 2050,
    "NAVICEPHEMERIS": 2123, "RANGECMP5": 2537, "DLLTIMECONST": 1011, "GALCLOCK": 1121, "BDSCLOCK": 1607,
}  # fmt: skip
_NAMES = {number: name for name, number in IDS.items()}

# RXCONFIG wraps one command, with a header of its own and a checksum that is wrong on purpose.
_RXCONFIG_BINARY, _RXCONFIG_ASCII = (128).to_bytes(2, "little"), b"#RXCONFIGA,"

_LONG_HEADER = struct.Struct("<3xBHB6xBHII")
_SHORT_HEADER = struct.Struct("<4xHHI")
_RESPONSE, _SECOND_ANTENNA = 0x80, 0x01
# The time statuses of a receiver that has not had its time from a satellite.
_NO_TIME = {"UNKNOWN": 20, "APPROXIMATEADJUSTING": 40, "APPROXIMATE": 60}

_ASCII_FIELD = re.compile(r'(?:^|,)("[^"]*"|[^,]*)')
_ABBREVIATED_FIELD = re.compile(r'"[^"]*"|[^\s<]+')


class Log(NamedTuple):
    name: str
    time: GpsTime | None  # None while the receiver has none
    receiver_status: int | None  # the short header has none
    second_antenna: bool
    body: bytes | list[str]  # binary, or the fields of a text


def read_log(frame: bytes) -> Log | None:
    """None for a reply to a command, and for a log that triblue does not use."""
    if frame[0] == 0xAA:
        wraps = frame[2] == LONG_HEADER and frame[4:6] == _RXCONFIG_BINARY and not frame[6] & _RESPONSE
        return _read_binary(frame[frame[3] : -CRC_BYTES] if wraps else frame)
    if frame.startswith(_RXCONFIG_ASCII):
        frame = frame.partition(b";")[2].rpartition(b"*")[0]
    text = frame.decode("ascii")
    if text[0] == "<":
        header, _, body = text[1:].partition("\n")
        return _read_text(header.split(), "", lambda: _ABBREVIATED_FIELD.findall(body))
    header, _, body = text[1:].rpartition("*")[0].partition(";")
    return _read_text(
        header.split(","), "A", lambda: _ASCII_FIELD.findall(body) if '"' in body else body.split(",")
    )


def _time(week: int, tow_ms: int, time_status: int | str | None) -> GpsTime | None:
    if week == 0 or time_status in _NO_TIME or time_status in _NO_TIME.values():
        return None
    time = GpsTime(week + 1, 0.0) if tow_ms == 604_800_000 else GpsTime(week, tow_ms / 1000)
    if not is_plausible_time(time):
        raise ValueError("impossible time")
    return time


def _read_binary(frame: bytes) -> Log | None:
    if frame[2] == LONG_HEADER:
        header_bytes, number, kind, time_status, week, tow_ms, status = _LONG_HEADER.unpack_from(frame)
    else:
        number, week, tow_ms = _SHORT_HEADER.unpack_from(frame)
        header_bytes, kind, time_status, status = _SHORT_HEADER.size, 0, None, None
    if number not in _NAMES or kind & _RESPONSE:
        return None
    time = _time(week, tow_ms, time_status)
    return Log(_NAMES[number], time, status, bool(kind & _SECOND_ANTENNA), frame[header_bytes:-CRC_BYTES])


def _read_text(header: list[str], suffix: str, split_body: Callable[[], list[str]]) -> Log | None:
    title, _, source = header[0].partition("_")
    name = title.removesuffix(suffix)
    if name not in IDS:
        return None
    if len(header) == 3:
        (week, tow_s), time_status, status = header[1:], None, None
    else:
        *_, time_status, week, tow_s, status_hex, _, _ = header
        status = int(status_hex, 16)
    time = _time(int(week), round(float(tow_s) * 1000), time_status)
    return Log(name, time, status, source == "1", split_body())


class LogFormat:
    """The leading fields of a body, written `name:code` with the codes of `struct`; `d` where none is given.

    `E` is an enumeration, read as its word in `words`, or None. `30s` is that many bytes, hexadecimal in a
    text, read as one big-endian integer. `16t` is a text of that many bytes.
    """

    def __init__(self, fields: str, words: dict[str, dict[int, str]] | None = None) -> None:
        self._fields = [(*field.split(":"), "d")[:2] for field in fields.split()]
        self._words = words or {}
        codes = "".join(code for _, code in self._fields)
        self._binary = struct.Struct("<" + codes.replace("E", "I").replace("t", "s"))

    def read(self, log: Log) -> dict[str, Any]:
        if isinstance(log.body, bytes):
            pairs = zip(self._fields, self._binary.unpack_from(log.body), strict=True)
            return {name: self._from_binary(name, code, value) for (name, code), value in pairs}
        pairs = zip(self._fields, log.body[: len(self._fields)], strict=True)
        return {name: self._from_text(name, code, text) for (name, code), text in pairs}

    def _from_binary(self, name: str, code: str, value: Any) -> Any:
        match code[-1]:
            case "E":
                return self._words[name].get(value)
            case "s":
                return int.from_bytes(value)
            case "t":
                return "".join(filter(str.isprintable, value.partition(b"\0")[0].decode("ascii", "ignore")))
        return value

    def _from_text(self, name: str, code: str, text: str) -> Any:
        match code[-1]:
            case "E":
                return text if text in self._words[name].values() else None
            case "s":
                # Some firmware prints the padding too.
                return int.from_bytes(struct.unpack_from(code, bytes.fromhex(text))[0])
            case "t":
                return text.strip('"')[: int(code[:-1])]
            case "d" | "f":
                return float(text)
        # An integer must fit its binary field.
        return struct.unpack(code, struct.pack(code, int(text)))[0]
