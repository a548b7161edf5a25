"""Why a receiver's times may not be those of the lab's clock."""

from triblue.estimators.blue.reference_pairs import Pair
from triblue.geometry.position.locator import StationLocator
from triblue.settings import ReceiverSettings
from triblue_drivers.events import ReceiverInfo

_BY_CLOCK = {
    None: "it is not known whether the receiver runs on an external clock",
    "steered": "the receiver steers its own clock",
    "free": "the receiver runs on its own free oscillator",
}


def caveats(
    settings: ReceiverSettings,
    info: ReceiverInfo,
    station: StationLocator,
    system: str | None,
    pair: Pair | None,
) -> str | None:
    """None only with an external clock, a calibrated pair on two bands and a surveyed position."""
    found = [_BY_CLOCK.get(settings.clock or info.clock)]
    internal_ns = settings.delays.internal_ns
    if not internal_ns:
        found.append("the delays are not calibrated")
    elif system and pair and (missing := {system + signal for signal in pair} - internal_ns.keys()):
        found.append(f"no calibrated delay for {' and '.join(sorted(missing))}")
    if pair and pair.single_band:
        found.append("the ionosphere is not measured")
    elif system == "G" and pair and pair.second[0] == "5":
        found.append("the satellites' L5 biases are not corrected")
    if not station.surveyed:
        found.append("the position is estimated" if station.position_m else "there is no position")
    return "; ".join(filter(None, found)) or None
