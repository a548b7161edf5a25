"""Why a receiver's times may not be those of the lab's clock."""

from typing import Literal

from triblue.estimators.blue.reference_pairs import Pair
from triblue.geometry.position.locator import StationLocator
from triblue.settings import DelaySettings

Subject = Literal["clock", "delays", "receiver", "signals", "position"]
Caveats = dict[Subject, str]

_BY_CLOCK_DRIVE = {
    "unknown": "it is not known whether the receiver runs on an external clock",
    "steered": "the receiver steers its own clock",
    "free": "the receiver runs on its own free oscillator",
}


def find_caveats(
    clock_drive: str,
    of_counter: list[str] | None,
    delays: DelaySettings,
    locator: StationLocator,
    system: str | None,
    pair: Pair | None,
) -> Caveats:
    """None only with an external clock or a counter, a calibrated pair on two bands and a surveyed position.

    `of_counter` is None where there is no counter.
    """
    found: dict[Subject, str | None] = {
        "clock": _BY_CLOCK_DRIVE.get(clock_drive) if of_counter is None else "; ".join(of_counter),
        "delays": _of_delays(delays, system, pair),
        "signals": _of_signals(system, pair),
        "position": _of_position(locator),
    }
    return {subject: text for subject, text in found.items() if text}


def in_words(caveats: Caveats) -> str | None:
    return "; ".join(caveats.values()) or None


def _of_delays(delays: DelaySettings, system: str | None, pair: Pair | None) -> str | None:
    if not delays.internal_ns:
        return "the delays are not calibrated"
    if system and pair and (missing := {system + signal for signal in pair} - delays.internal_ns.keys()):
        return f"no calibrated delay for {' and '.join(sorted(missing))}"
    return None


def _of_signals(system: str | None, pair: Pair | None) -> str | None:
    if pair and pair.single_band:
        return "the ionosphere is not measured"
    if system == "G" and pair and pair.second[0] == "5":
        return "the satellites' L5 biases are not corrected"
    return None


def _of_position(locator: StationLocator) -> str | None:
    if locator.contradiction:
        return f"the position is {locator.contradiction.distance_m:.0f} m from where the measurements put it"
    if locator.surveyed:
        return None
    return "the position is estimated" if locator.position_m else "there is no position"
