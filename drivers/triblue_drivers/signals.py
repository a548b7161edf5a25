"""Satellites, signals and carrier frequencies.

Outside, both have their RINEX 3 names (`G07`, `1C`). Inside they are small integers, so that an epoch is
plain arrays: a *satellite id*, a *signal id*, and a *key* that holds both. Keys sort by system, satellite,
band and tracking code.

Names and carriers are those of the observation code tables in RINEX 3.05 and 4.01.
"""

from string import ascii_uppercase
from typing import TypeVar

import numpy as np

from triblue_drivers.arrays import Floats, Ints

LIGHT_M_S = 299_792_458.0
NS_PER_M = 1e9 / LIGHT_M_S
MILLISECOND_M = LIGHT_M_S / 1000
L1_HZ = 1575.42e6
# The bands of all systems, grouped by frequency, and each group's upper edge.
BAND_GROUPS = ("L5", "L2", "L6", "L1")
BAND_GROUP_EDGES_HZ = np.array([1215e6, 1260e6, 1400e6, 1700e6])

SYSTEMS = "GRECJSI"
SYSTEM_NAMES = dict(
    zip(SYSTEMS, ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS", "SBAS", "NavIC"), strict=True)
)

# satellite id = system index * 100 + RINEX number (SBAS PRN - 100, QZSS PRN - 192, GLONASS slot)
IDS_PER_SYSTEM = 100
# signal id = band digit * 26 + index of the tracking letter
IDS_PER_BAND = len(ascii_uppercase)
SIGNAL_BITS = 9
SIGNAL_MASK = (1 << SIGNAL_BITS) - 1

SATELLITE_NAMES = np.array([f"{system}{n:02d}" for system in SYSTEMS for n in range(IDS_PER_SYSTEM)])
SIGNAL_NAMES = np.array([f"{band}{letter}" for band in range(10) for letter in ascii_uppercase])

_BANDS_MHZ = {
    "G": {1: 1575.42, 2: 1227.60, 5: 1176.45},
    "R": {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    "E": {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    "C": {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    "J": {1: 1575.42, 2: 1227.60, 5: 1176.45, 6: 1278.75},
    "S": {1: 1575.42, 5: 1176.45},
    "I": {1: 1575.42, 5: 1176.45, 9: 2492.028},
}
_CENTRE_HZ = np.array([[_BANDS_MHZ[s].get(band, np.nan) for band in range(10)] for s in SYSTEMS])
_CENTRE_HZ = np.round(_CENTRE_HZ * 1e6)
_CHANNEL_STEP_HZ = np.zeros_like(_CENTRE_HZ)
_CHANNEL_STEP_HZ[SYSTEMS.index("R"), 1:3] = 562_500.0, 437_500.0
# The tracking codes that RINEX defines, by system and band.
_TRACKING_CODES = {
    "G": {1: "CSLXPWYMNR", 2: "CDSLXPWYMNR", 5: "IQX"},
    "R": {1: "CP", 2: "CP", 3: "IQX", 4: "ABX", 6: "ABX"},
    "E": {1: "ABCXZ", 5: "IQX", 6: "ABCXZ", 7: "IQX", 8: "IQX"},
    "C": {1: "DPXSLZAN", 2: "IQX", 5: "DPX", 6: "IQXDPZA", 7: "IQXDPZ", 8: "DPX"},
    "J": {1: "CESLXZB", 2: "SLX", 5: "IQXDPZ", 6: "SLXEZ"},
    "S": {1: "C", 5: "IQX"},
    "I": {1: "DPX", 5: "ABCX", 9: "ABCX"},
}

_Id = TypeVar("_Id", int, Ints)
_Frequency = TypeVar("_Frequency", float, Floats)


def satellite_id(name: str) -> int:
    """`G07` as an integer. Raises ValueError for anything else."""
    if len(name) != 3 or name[0] not in SYSTEMS or not name[1:].strip().isdecimal():
        raise ValueError(f"{name!r} is not a satellite name such as G07")
    return SYSTEMS.index(name[0]) * IDS_PER_SYSTEM + int(name[1:])


def signal_id(name: str) -> int:
    """`1C` as an integer. Raises ValueError for anything else."""
    if len(name) != 2 or name[0] not in "123456789" or name[1] not in ascii_uppercase:
        raise ValueError(f"{name!r} is not a RINEX 3 signal name such as 1C")
    return int(name[0]) * IDS_PER_BAND + ascii_uppercase.index(name[1])


def is_defined(system: str, signal: str) -> bool:
    """Whether RINEX knows a signal of this name, such as `1C`, in this system, such as `G`."""
    if len(signal) != 2 or signal[0] not in "123456789":
        return False
    return signal[1] in _TRACKING_CODES.get(system, {}).get(int(signal[0]), "")


def bands_of(system: str) -> list[int]:
    return list(_BANDS_MHZ[system])


def make_key(satellite: _Id, signal: _Id) -> _Id:
    return (satellite << SIGNAL_BITS) | signal


def satellite_of(key: _Id) -> _Id:
    return key >> SIGNAL_BITS


def signal_of(key: _Id) -> _Id:
    return key & SIGNAL_MASK


def system_of(key: _Id) -> _Id:
    """Index into SYSTEMS."""
    return (key >> SIGNAL_BITS) // IDS_PER_SYSTEM


def band_of(key: _Id) -> _Id:
    """The RINEX band digit."""
    return (key & SIGNAL_MASK) // IDS_PER_BAND


def band_frequency_hz(system: str, band: int) -> float:
    """Centre of a band (GLONASS channel 0); NaN where the system has no such band."""
    return float(_CENTRE_HZ[SYSTEMS.index(system), band])


def ionosphere_scale(frequency_hz: _Frequency) -> _Frequency:
    """A carrier's first-order ionospheric delay against that at L1."""
    return (L1_HZ / frequency_hz) ** 2


def carrier_frequency_hz(key: Ints, glonass_channel: Floats) -> Floats:
    """Carrier of each row. A GLONASS FDMA signal whose channel is NaN gets NaN, never channel 0."""
    system, band = system_of(key), band_of(key)
    step_hz = _CHANNEL_STEP_HZ[system, band]
    carrier_hz: Floats = _CENTRE_HZ[system, band] + np.where(step_hz > 0, step_hz * glonass_channel, 0.0)
    return carrier_hz


def glonass_channel_of(key: Ints, frequency_hz: Floats) -> Floats:
    """The reverse of `carrier_frequency_hz`: NaN for a row that is not of a GLONASS FDMA signal."""
    system, band = system_of(key), band_of(key)
    step_hz = _CHANNEL_STEP_HZ[system, band]
    channel: Floats = np.rint(
        (frequency_hz - _CENTRE_HZ[system, band]) / np.where(step_hz > 0, step_hz, np.nan)
    )
    return channel
