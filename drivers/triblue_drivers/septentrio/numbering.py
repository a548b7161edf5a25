"""SBF's numbers for satellites (SVID) and signals."""

from functools import lru_cache

import numpy as np

from triblue_drivers.arrays import Ints
from triblue_drivers.stream.rows import System

GLONASS_CHANNEL_OFFSET = 8
UNKNOWN_GLONASS_SLOT = 62

_SIGNALS = {
    "G": {0: "1C", 1: "1W", 2: "2W", 3: "2L", 4: "5Q", 5: "1L"},
    "R": {8: "1C", 9: "1P", 10: "2P", 11: "2C", 12: "3Q"},
    "E": {17: "1C", 19: "6C", 20: "5Q", 21: "7Q", 22: "8Q", 64: "6B"},
    "C": {13: "1P", 14: "5P", 28: "2I", 29: "7I", 30: "6I", 34: "7D"},
    "J": {6: "1C", 7: "2L", 26: "5Q", 27: "6L", 32: "1L", 33: "1Z", 38: "1E", 39: "5P"},
    "S": {24: "1C", 25: "5I"},
    "I": {15: "5A", 36: "9A"},
}
# A flag of the whole epoch turns E6C into E6B, which is given a number beyond SBF's own.
E6C, E6B = 19, 64
# First and last SVID, the system, and the SVID minus the RINEX number.
_RANGES = (
    (1, 37, "G", 0), (38, 61, "R", 37), (62, 62, "R", 62), (63, 68, "R", 38), (71, 106, "E", 70),
    (120, 140, "S", 100), (141, 180, "C", 140), (181, 190, "J", 180), (191, 197, "I", 190),
    (198, 215, "S", 157), (216, 222, "I", 208), (223, 245, "C", 182),
)  # fmt: skip
# Each range counts as a system, named by its first SVID.
SYSTEMS = {first: System(letter, offset, _SIGNALS[letter]) for first, _, letter, offset in _RANGES}
SYSTEM_OF_SVID = np.array(
    [next((first for first, last, _, _ in _RANGES if first <= svid <= last), 0) for svid in range(256)]
)


def signal_numbers(kind: Ints, upper_bits: Ints) -> Ints:
    """From the Type field, and the five bits elsewhere that extend it."""
    low = kind & 31
    return np.where(low == 31, 32 + upper_bits, low)


@lru_cache(maxsize=1024)
def satellite(svid: int, letters: str) -> str:
    """The RINEX name. Raises ValueError unless it is of one of these systems."""
    system = SYSTEMS.get(int(SYSTEM_OF_SVID[svid]))
    if system is None or system.letter not in letters:
        raise ValueError(f"SVID {svid} does not belong in this block")
    return system.sat(svid)
