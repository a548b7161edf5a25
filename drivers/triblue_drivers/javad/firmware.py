"""Which receiver and firmware a GREIS stream comes from, and the constants that depend on the firmware.

A short pseudorange is n * scale + offset, and both changed between versions.
"""

import re

import numpy as np

from triblue_drivers.arrays import Floats
from triblue_drivers.javad.satellites import SignalGrid
from triblue_drivers.signals import LIGHT_M_S, SYSTEMS
from triblue_drivers.stream.protocol import StreamContext

# Newest first: the first version, Galileo's scale and offset, and the SBAS offset, in seconds.
_GENERATIONS = (
    ((3, 7, 0), 2e-11, 0.085, 0.125),
    ((3, 5, 6), 1e-11, 0.085, 0.125),
    ((3, 2, 7), 1e-11, 0.090, 0.115),
    ((0, 0, 0), 1e-11, 0.075, 0.115),
)
# A row per generation, a column per system.
_SCALE_S = np.array([[1e-11, 1e-11, scale, 2e-11, 2e-11, 1e-11, 2e-11] for _, scale, _, _ in _GENERATIONS])
_OFFSET_S = np.array([[0.075, 0.075, gal, 0.105, 0.125, sbas, 0.105] for _, _, gal, sbas in _GENERATIONS])

_GALILEO = SYSTEMS.index("E")
_ECCENTRIC_GALILEO = (14, 18)
_ORBIT_RADIUS_M = np.array([{"E": 29.6e6, "S": 42.164e6}.get(system, np.nan) for system in SYSTEMS])
_EARTH_RADIUS_M = 6.371e6
_WORST_MISFIT_M = 1.5e6

_IDENTITY = {
    "firmware": re.compile(r'rcv/ver/main="?([^"]+)'),
    "model": re.compile(r'(?:rcv/model="?|/par=\{rcv=\{\w+,|^RLOGF JPS (?=[\w-]+ Receiver))([\w-]+)'),
    "serial_number": re.compile(r'rcv/sn="?([^",]+)'),
}
# In the list of all parameters, /par/raw/time is a pair: the reference time and how it is followed.
_STEERED = re.compile(r'raw/time/sync="?steady|\{\w+,steady\}|osc/mode="?(?:locked|tied)')
_SYNC_MODE = re.compile(r'(?:raw/time/sync="?|\{(?:gps|glo),)(ms0|ms|steady)\b')
_ODD_STEPS = (
    "the Javad's /par/raw/time/sync is ms0, so it sets its time at each start and steps it by other than "
    "whole milliseconds, which shows as a jump of the clock: for time transfer, set it to ms"
)
_EXTERNAL = re.compile(r'frq/in/status="?locked')


class Firmware:
    """Which generation the receiver is of: as told, else as the ranges and elevations suggest."""

    def __init__(self) -> None:
        self._told: int | None = None
        self._misfit_m = np.zeros(len(_GENERATIONS))

    @property
    def since_3_7(self) -> bool | None:
        return None if self._told is None else self._told == 0

    def tell_version(self, text: str) -> None:
        if match := re.match(r"(\d{1,3})\.(\d{1,3})(?:\.(\d{1,3}))?", text):
            version = tuple(int(number) for number in match.groups("0"))
            self._told = next(i for i, generation in enumerate(_GENERATIONS) if version >= generation[0])

    def saw_recent_message(self) -> None:
        """[SX] and the reference ranges came with the newest generation."""
        if self._told is None:
            self._told = 0

    def in_doubt(self, layout: SignalGrid) -> bool:
        """Whether the constants of a satellite in `layout` depend on a version that was not told."""
        return self._told is None and bool(np.isfinite(_ORBIT_RADIUS_M[layout.system]).any())

    def weigh(self, layout: SignalGrid, short_range: Floats, elevation_deg: Floats) -> None:
        """An elevation gives the range to about 200 km, and the generations differ by 1500 km and more."""
        elevation_rad = np.radians(elevation_deg)
        eccentric = (layout.system == _GALILEO) & np.isin(layout.number, _ECCENTRIC_GALILEO)
        radius_m = np.where(eccentric, np.nan, _ORBIT_RADIUS_M[layout.system])
        expected_m = np.sqrt(radius_m**2 - (_EARTH_RADIUS_M * np.cos(elevation_rad)) ** 2)
        expected_m -= _EARTH_RADIUS_M * np.sin(elevation_rad)
        range_m = (short_range * _SCALE_S[:, layout.system] + _OFFSET_S[:, layout.system]) * LIGHT_M_S
        self._misfit_m += np.nansum(np.minimum(abs(range_m - expected_m), _WORST_MISFIT_M), axis=1)

    @property
    def generation(self) -> int:
        return int(self._misfit_m.argmin()) if self._told is None else self._told


def constants_s(generation: int, layout: SignalGrid) -> tuple[Floats, Floats]:
    """Scale and offset for each place."""
    return _SCALE_S[generation].take(layout.system), _OFFSET_S[generation].take(layout.system)


def describe_receiver(text: str, context: StreamContext, firmware: Firmware) -> None:
    for field, pattern in _IDENTITY.items():
        if (match := pattern.search(text)) and match[1].isprintable():
            context.describe(protocol="greis", **{field: match[1].strip()})
            if field == "firmware":
                firmware.tell_version(match[1])
    if mode := _SYNC_MODE.search(text):
        context.notice_while(mode[1] == "ms0", _ODD_STEPS)
    if _STEERED.search(text):
        context.describe(protocol="greis", clock="steered")
    elif _EXTERNAL.search(text) and context.info.clock is None:
        context.describe(protocol="greis", clock="external")
