"""CGGTTS signal codes, named as a GTR51 names them, and the RINEX signals behind them."""

from typing import NamedTuple

from triblue_drivers.signals import band_frequency_hz


class Code(NamedTuple):
    label: str  # in the header's list of delays
    signals: tuple[str, ...]  # RINEX names, the preferred one first


CODES = {
    "G": {
        "L1C": Code("GPS C1", ("1C",)),
        "L1P": Code("GPS P1", ("1W", "1P", "1Y")),
        "L2C": Code("GPS C2", ("2L", "2X", "2S", "2C")),
        "L2P": Code("GPS P2", ("2W", "2P", "2Y", "2D")),
        "L5C": Code("GPS L5", ("5Q", "5X", "5I")),
        "L1X": Code("GPS L1C", ("1L", "1X", "1S")),
    },
    "E": {
        "E1": Code("GAL E1", ("1C", "1X", "1B")),
        "E5": Code("GAL E5", ("8Q", "8X", "8I")),
        "E6": Code("GAL E6", ("6C", "6X", "6B")),
        "E5b": Code("GAL E5b", ("7Q", "7X", "7I")),
        "E5a": Code("GAL E5a", ("5Q", "5X", "5I")),
    },
    "C": {
        "B1i": Code("BDS B1", ("2I", "2X", "2Q")),
        "B2i": Code("BDS B2", ("7I", "7X", "7Q")),
        "B3i": Code("BDS B3", ("6I", "6X", "6Q")),
    },
}
# The reference pair is the first code of each list that the receiver has.
_PAIR_CANDIDATES = {
    "G": (("L1P", "L1C"), ("L2P", "L2C", "L5C")),
    "E": (("E1",), ("E5a", "E5b", "E5", "E6")),
    "C": (("B1i",), ("B3i", "B2i")),
}
# The code of a system's ionosphere-free line, and the second signals with which a pair may bear it.
IONO_FREE = {"G": ("L3P", ("L2P", "L2C")), "E": ("L3E", ("E5a",))}

_SPELLINGS = {code.upper(): code for codes in CODES.values() for code in codes}


def spelled(code: str) -> str:
    """`E5A` and `e5a` are `E5a`."""
    return _SPELLINGS.get(code.upper(), code.upper())


def frequency_hz(system: str, code: str) -> float | None:
    """None for an ionosphere-free line and for a code that is not in CODES."""
    known = CODES.get(system, {}).get(code)
    return band_frequency_hz(system, int(known.signals[0][0])) if known else None


def reference_pair(system: str, present: set[str]) -> tuple[str, str] | None:
    chosen = [next((c for c in codes if c in present), None) for codes in _PAIR_CANDIDATES.get(system, ())]
    return (chosen[0], chosen[1]) if chosen and chosen[0] and chosen[1] else None
