"""Frequency bands: which carriers count as two, and the names that people give them.

The ionosphere delays a signal by 1/f², so two carriers measure it by their difference. The closer they are,
the more that multiplies every other error: an ionosphere-free time has 3 times the noise of one code with
L1 and L2, 17 times with L2 and L5, and 27 times with E5a and E5b (Pánek and Kuna, "Time Scales Comparisons
Using Simultaneous Measurements in Three Frequency Channels", Table 1, and the same formula for Galileo).
"""

import math
import re
import statistics
from collections.abc import Iterable
from functools import lru_cache

from triblue_drivers.errors import InputError
from triblue_drivers.signals import band_frequency_hz

# L2 and L5, 51 MHz apart, are two bands. E5a and E5b (31 MHz) are one, as are B1I and B1C (14 MHz).
_MIN_BAND_SEPARATION_HZ = 40e6
# Of a time that is free of the ionosphere, in units of one code's noise and error of calibration.
_MAX_NOISE_GAIN = 6.0

_RINEX_BAND = {
    "L1": "G1", "L2": "G2", "L5": "G5", "L6": "J6",
    "E1": "E1", "E5": "E8", "E5A": "E5", "E5B": "E7", "E6": "E6",
    "B1": "C2", "B1I": "C2", "B1C": "C1", "B2": "C7", "B2I": "C7", "B2B": "C7", "B2A": "C5",
    "B3": "C6", "B3I": "C6", "G1": "R1", "G2": "R2", "G3": "R3",
}  # fmt: skip


def are_two_bands(first_hz: float, second_hz: float) -> bool:
    """Whether two carriers are far enough apart to measure the ionosphere. An unknown carrier never is."""
    return abs(first_hz - second_hz) > _MIN_BAND_SEPARATION_HZ


def count_bands(carriers_hz: Iterable[float]) -> int:
    """The most of these carriers that are all in different bands. Unknown (NaN) ones do not count."""
    count, band_hz = 0, -math.inf
    for carrier_hz in sorted(carrier_hz for carrier_hz in carriers_hz if not math.isnan(carrier_hz)):
        if are_two_bands(carrier_hz, band_hz):
            count, band_hz = count + 1, carrier_hz
    return count


@lru_cache(maxsize=1024)
def can_remove_ionosphere(carriers_hz: tuple[float, ...]) -> bool:
    """Whether a difference of two receivers should be freed of it by these carriers. L2 with L5 is too noisy.

    A single receiver takes any two bands, because its only other choice is the broadcast model.
    """
    if count_bands(carriers_hz) < 2:
        return False
    # The time is the intercept of a line through the codes against 1/f². Its variance is (1 + mean²/var) / n.
    scales = [carrier_hz**-2 for carrier_hz in carriers_hz]
    variance = (1 + statistics.mean(scales) ** 2 / statistics.pvariance(scales)) / len(scales)
    return variance <= _MAX_NOISE_GAIN**2


def frequency_hz(name: str) -> float:
    """Carrier of a band (`L5`, `E5a`, `B1I`), a CGGTTS signal (`L2P`) or a RINEX one (`E7Q`; `2W` is GPS)."""
    upper = name.strip().upper()
    band = _RINEX_BAND.get(upper)
    if band is None and (match := re.fullmatch(r"([GRECJSIL]?)([1-9])[A-Z]", upper)):
        band = match[1].replace("L", "G").ljust(1, "G") + match[2]
    if band and (carrier_hz := band_frequency_hz(band[0], int(band[1]))) > 0:
        return carrier_hz
    raise InputError(f"{name!r} is no known band or signal: use names such as L1, L2C, E5a, B1I or G1C")
