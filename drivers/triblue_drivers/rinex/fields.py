"""Reads many 16-character observation fields at once: a number as F14.3, loss of lock, and strength."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from triblue_drivers.arrays import Bools, Floats

WIDTH = 16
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
