"""Which two carrier phases serve each code of a satellite.

The choice depends only on what the satellite provides at this epoch: the code's own band and the band
farthest from it, which amplifies phase noise least. So L2 is paired with L5 only where there is no L1.
"""

from typing import NamedTuple

from triblue.estimators.bands import are_two_bands
from triblue_drivers.signals import SIGNAL_NAMES, SYSTEMS, band_frequency_hz

# Within a band: the signals that every satellite of a system sends come first.
_TRACKING_ORDER = "CWPQXLSI"


class SignalState(NamedTuple):
    signal: int
    has_code: bool
    has_phase: bool


class PhasePair(NamedTuple):
    """Places among the satellite's signals. They are equal for single-band code minus carrier."""

    near: int
    far: int
    name: str | None  # None where the code has no multipath combination


def choose_pairs(system: int, signals: tuple[SignalState, ...]) -> tuple[PhasePair, ...]:
    names = [str(SIGNAL_NAMES[signal.signal]) for signal in signals]
    hz = [band_frequency_hz(SYSTEMS[system], int(name[0])) for name in names]
    phases = sorted(
        (place for place, signal in enumerate(signals) if signal.has_phase),
        key=lambda place: (_TRACKING_ORDER + names[place][1]).index(names[place][1]),
    )

    def pair(code: int) -> PhasePair:
        if not signals[code].has_code or not phases:
            return PhasePair(code, code, None)
        near = code if code in phases else min(phases, key=lambda place: abs(hz[place] - hz[code]))
        others = [place for place in phases if are_two_bands(hz[place], hz[near])]
        if others:
            # On some GLONASS satellites the phase of L3 does not follow that of the two older bands.
            far = max(others, key=lambda place: (names[place][0] != "3", abs(hz[place] - hz[near])))
            return PhasePair(near, far, f"{names[near]}/{names[far]}")
        return PhasePair(near, near, names[near]) if hz[near] == hz[code] else PhasePair(code, code, None)

    return tuple(pair(code) for code in range(len(signals)))
