"""Reads and writes many observation fields at once: a number as F14.3, loss of lock, strength."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Bools, Floats

KINDS = "CLDS"  # code, phase, Doppler, signal strength
WIDTH = 16
# Exclusive bounds on what F14.3 can hold.
LOWEST, HIGHEST = -999_999_999.0, 9_999_999_999.0
_POINT = 10
# Two sums of at most seven digits each, which float32 holds exactly.
_PLACES = np.zeros((WIDTH, 2), np.float32)
_PLACES[:6, 0] = 10.0 ** np.arange(5, -1, -1)
_PLACES[[6, 7, 8, 9, 11, 12, 13], 1] = 10.0 ** np.arange(6, -1, -1)
# A number's 14 characters as bits, the first one highest.
_ALL_BITS, _POINT_BIT, _DECIMAL_BITS = 0x3FFF, 0b1000, 0b111


class Fields(NamedTuple):
    value: Floats  # NaN where blank, zero or malformed
    loss_of_lock: NDArray[np.uint8]
    malformed: Bools


def _bits(characters: Bools) -> NDArray[np.uint16]:
    return np.asarray(np.packbits(characters).view(">u2") >> 2, np.uint16)


def read_fields(text: NDArray[np.uint8]) -> Fields:
    """`text` has a row per line, padded with blanks or zero bytes; the results have a column per field."""
    shape = len(text), text.shape[1] // WIDTH
    characters = np.ascontiguousarray(text).reshape(-1, WIDTH)
    digits = characters - np.uint8(ord("0"))
    is_digit = digits < 10
    digits *= is_digit
    digit, blank, minus = _bits(is_digit), _bits(characters & 0xDF == 0), _bits(characters == ord("-"))
    beyond_whole = (digit >> 4) + 1
    well_formed = (
        (characters[:, _POINT] == ord("."))
        & (digit | blank | minus | _POINT_BIT == _ALL_BITS)
        & (digit & _DECIMAL_BITS == _DECIMAL_BITS)
        & (beyond_whole & (digit >> 4) == 0)
        & ((minus == 0) | (minus == beyond_whole << 4))
    )
    high, low = (digits.astype(np.float32) @ _PLACES).astype(np.float64).T
    value = (high * 1e7 + low) / np.where(minus == 0, 1000.0, -1000.0)
    some_zero = (value == 0) & (minus == 0) & (digit != 0)
    value[~well_formed | (value == 0)] = np.nan
    malformed = ~well_formed & (blank != _ALL_BITS) & ~some_zero
    return Fields(value.reshape(shape), digits[:, 14].reshape(shape), malformed.reshape(shape))


def _groups(texts: Iterable[str]) -> NDArray[np.uint32]:
    """Four characters as one number, so that they are looked up at once."""
    return np.frombuffer("".join(texts).encode(), np.uint32)


@cache
def _group_tables() -> tuple[NDArray[np.uint32], NDArray[np.uint32], NDArray[np.uint32]]:
    """The field 1234567890.123 is put together as `1234`, `5678`, `90.1` and `23` with the two flags.

    The first two tables give each number as it is at the field's start, and after that with leading zeros.
    """
    digits = np.arange(10_000)[:, None] // [1000, 100, 10, 1]
    with_zeros = (digits % 10 + ord("0")).astype(np.uint8)
    four_digits = np.vstack([np.where(digits > 0, with_zeros, np.uint8(ord(" "))), with_zeros])
    point = _groups(f"{number / 10:{fill}4.1f}" for fill in ("", "0") for number in range(1000))
    end = _groups(f"{number:02}{lock} " for lock in " 1234567" for number in range(100))
    return four_digits.view(np.uint32).ravel(), point, end


def write_fields(value: Floats, loss_of_lock: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The characters of each field, along a new last axis. Blank for NaN, and for what does not fit."""
    four_digits, point, end = _group_tables()
    fits = (value > LOWEST) & (value < HIGHEST)
    thousandths = np.rint(np.abs(np.where(fits, value, 0.0)) * 1000).astype(np.int64)
    millions, hundreds, tenths = thousandths // 10**9, thousandths // 10**5, thousandths // 100
    groups = np.empty((*value.shape, 4), np.uint32)
    groups[..., 0] = four_digits.take(millions)
    # A group takes the second half of its table if there are digits before it.
    groups[..., 1] = four_digits.take(np.minimum(hundreds, hundreds - 10_000 * (millions - 1)))
    groups[..., 2] = point.take(np.minimum(tenths, tenths - 1000 * (hundreds - 1)))
    groups[..., 3] = end.take(thousandths - 100 * (tenths - loss_of_lock))
    characters = groups.view(np.uint8).reshape(-1, WIDTH)
    (negative,) = np.nonzero(((value < 0) & (thousandths > 0)).ravel())
    characters[negative, (characters[negative] != ord(" ")).argmax(axis=1) - 1] = ord("-")
    groups.view(f"V{WIDTH}").ravel()[~fits.ravel()] = b" " * WIDTH
    return characters.reshape(*value.shape, WIDTH)
