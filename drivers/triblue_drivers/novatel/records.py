"""The records of RANGE and RANGECMP, binary or text, as columns in the receiver's own order and numbers."""

from typing import NamedTuple

import numpy as np

from triblue_drivers.arrays import Floats, Ints

GLONASS_CHANNEL_OFFSET = 7

_COUNT_BYTES = 4
_RANGE = np.dtype(
    [
        ("prn", "<u2"), ("channel", "<u2"), ("code_m", "<f8"), ("code_sigma_m", "<f4"), ("adr_cyc", "<f8"),
        ("adr_sigma_cyc", "<f4"), ("doppler_hz", "<f4"), ("cn0_dbhz", "<f4"), ("lock_s", "<f4"),
        ("status", "<u4"),
    ]
)  # fmt: skip
_RANGECMP = np.dtype([("status", "<u4"), ("doppler_and_code", "<u8"), ("adr", "<i4"), ("rest", "<u8")])
_VALUES = ("code_m", "adr_cyc", "doppler_hz", "cn0_dbhz")


class Records(NamedTuple):
    prn: Ints
    channel: Ints  # the GLONASS channel plus GLONASS_CHANNEL_OFFSET
    status: Ints  # the channel tracking status word
    values: Floats  # a row each for code, accumulated Doppler range (minus the phase), Doppler and C/N0
    lock_s: Floats


def _table(body: bytes, record: np.dtype) -> np.ndarray:
    if len(body) != _COUNT_BYTES + int.from_bytes(body[:_COUNT_BYTES], "little") * record.itemsize:
        raise ValueError("the count of records does not fit the length")
    return np.frombuffer(body, record, offset=_COUNT_BYTES)


def read_range(body: bytes | list[str]) -> Records:
    if isinstance(body, bytes):
        table = _table(body, _RANGE)
        prn, channel, status = (table[name].astype(np.int64) for name in ("prn", "channel", "status"))
        values = np.array([table[name] for name in _VALUES], float)
        return Records(prn, channel, status, values, table["lock_s"].astype(float))
    names = _RANGE.names or ()
    # An empty list may end in a comma.
    fields = body[1:] if any(body[1:]) else []
    if len(fields) != int(body[0]) * len(names):
        raise ValueError("the count of records does not fit the fields")
    text = {name: fields[place :: len(names)] for place, name in enumerate(names)}
    return Records(
        np.array([int(word) for word in text["prn"]], np.uint16).astype(np.int64),
        np.array([int(word) for word in text["channel"]], np.int64),
        np.array([int(word, 16) for word in text["status"]], np.int64),
        np.array([[float(word) for word in text[name]] for name in _VALUES]),
        np.array([float(word) for word in text["lock_s"]]),
    )


def as_binary(body: bytes | list[str]) -> bytes:
    """The body of a compressed log, whose text form is a count and then hexadecimal."""
    if isinstance(body, bytes):
        return body
    return int(body[0]).to_bytes(_COUNT_BYTES, "little") + bytes.fromhex("".join(body[1:]))


def read_rangecmp(body: bytes | list[str]) -> Records:
    """The accumulated Doppler range is still modulo 2^23 cycles."""
    table = _table(as_binary(body), _RANGECMP)
    packed, rest = table["doppler_and_code"], table["rest"].astype(np.int64)
    doppler = packed.astype(np.int64) << 36 >> 36
    values = np.array([(packed >> 28) / 128, table["adr"] / 256, doppler / 256, (rest >> 37 & 31) + 20.0])
    lock_s = (rest >> 16 & 0x1FFFFF) / 32
    return Records(rest >> 8 & 0xFF, rest >> 42 & 63, table["status"].astype(np.int64), values, lock_s)
