"""CGGTTS signal codes, named as a GTR51 names them, and the RINEX signals behind them."""

from collections import Counter
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import NamedTuple

from triblue.estimators.blue.reference_pairs import Pair, two_band_pair
from triblue_drivers.signals import L1_HZ, band_frequency_hz


class Code(NamedTuple):
    label: str  # in the header's list of delays
    signals: tuple[str, ...]  # RINEX names, the preferred one first
    always_listed: bool = True  # in the header, also for a receiver that lacks it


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
        "B1C": Code("BDS B1C", ("1P", "1X", "1D"), always_listed=False),
        "B2a": Code("BDS B2a", ("5P", "5X", "5D"), always_listed=False),
    },
}
E5B = "E5b"  # programs differ in whether they take the broadcast group delay off it
# The code of a system's ionosphere-free line, and the second signals with which a pair may bear it.
IONO_FREE = {"G": ("L3P", ("L2P", "L2C")), "E": ("L3E", ("E5a",))}

_SPELLINGS = {code.upper(): code for codes in CODES.values() for code in codes}


def spelled(code: str) -> str:
    """`E5A` and `e5a` are `E5a`."""
    return _SPELLINGS.get(code.upper(), code.upper())


@lru_cache(maxsize=256)
def frequency_hz(system: str, code: str) -> float | None:
    """None for an ionosphere-free line and for a code that is not in CODES."""
    known = CODES.get(system, {}).get(code)
    return band_frequency_hz(system, int(known.signals[0][0])) if known else None


@cache
def code_of(system: str, signal: str) -> str | None:
    """The code whose lines a RINEX signal gives."""
    return next((code for code, known in CODES.get(system, {}).items() if signal in known.signals), None)


def reference_pair(system: str, codes: Iterable[str]) -> tuple[str, str] | None:
    """`two_band_pair` for CGGTTS codes. `codes` names each once per line, or maps it to a count."""
    known, counts = CODES.get(system, {}), Counter(codes)
    code_by_signal = {known[code].signals[0]: code for code in counts if code in known and counts[code]}
    pair = two_band_pair(system, {signal: counts[code] for signal, code in code_by_signal.items()})
    return (code_by_signal[pair.first], code_by_signal[pair.second]) if pair else None


def as_pair(system: str, codes: Iterable[str]) -> Pair:
    """Two codes by their preferred signals."""
    return Pair(*(CODES[system][code].signals[0] for code in codes))


def is_iono_free(code: str) -> bool:
    return code.startswith("L3")


def iono_free_code(system: str, pair: tuple[str, str] | None) -> str | None:
    """L3P or L3E, if this pair of codes may bear that name."""
    code, seconds = IONO_FREE.get(system, (None, ()))
    return code if pair and frequency_hz(system, pair[0]) == L1_HZ and pair[1] in seconds else None
