"""Sentences on what limits an analysis, so that no figure is read for more than it is."""

from collections.abc import Iterator

from triblue.estimators.multipath.residuals import AVERAGE_S
from triblue.studies.analyze.results import Analysis, SignalResult
from triblue.studies.analyze.series import SINGLE_BAND_PIECE_S
from triblue.studies.analyze.system import SystemAnalyser
from triblue_drivers.events import ReceiverInfo
from triblue_drivers.signals import SYSTEM_NAMES

_SHORT_ARC_S = 600.0  # about one period of the multipath from a reflector a metre away


def notes(
    analysis: Analysis, analyser: SystemAnalyser, receiver: ReceiverInfo, pass_number: int | None
) -> Iterator[str]:
    if pass_number:
        yield f"Pass {pass_number} of {analysis.sat}: {analyser.passes[pass_number - 1]} GPS time."
    elif analysis.sat and len(analyser.passes) > 1:
        passes = "; ".join(f"{at} from {span}" for at, span in enumerate(analyser.passes, start=1))
        yield f"All passes of {analysis.sat} are included. Choose one with --pass: {passes} GPS time."
    yield from _mask_notes(analysis, analyser)
    if not analysis.separated and analysis.epochs > 1:
        yield (
            f"With epochs {analysis.interval_s:g} s apart, the {AVERAGE_S:.0f} s average hardly separates "
            "multipath from noise."
        )
    if single := [signal for signal in analysis.signals if signal.single_band and signal.n]:
        yield (
            f"Single-band code minus carrier, less a parabola per {SINGLE_BAND_PIECE_S:.0f} s for the "
            f"ionosphere, which takes slow multipath with it: {_names(single, analysis)}."
        )
    if short := [signal for signal in analysis.signals if signal.arc_s < _SHORT_ARC_S]:
        yield (
            f"Arcs average under {_SHORT_ARC_S:.0f} s, so slow multipath is lost in their means: "
            f"{_names(short, analysis)}."
        )
    for reason in dict.fromkeys(signal.reason for signal in analysis.signals if signal.reason):
        affected = [signal for signal in analysis.signals if signal.reason == reason]
        yield f"Values are missing where {reason}: {_names(affected, analysis)}."
    if any(signal.system == "S" and signal.n for signal in analysis.signals):
        yield "Many SBAS satellites let code and carrier drift apart, so their figures need not be multipath."
    if receiver.code_smoothing:
        yield "The receiver smooths its codes with the carrier, which hides noise and fast multipath."


def _mask_notes(analysis: Analysis, analyser: SystemAnalyser) -> Iterator[str]:
    unmasked = dict.fromkeys(SYSTEM_NAMES[signal.system] for signal in analysis.signals if not signal.masked)
    any_masked = any(signal.masked for signal in analysis.signals)
    if "SBAS" in unmasked and (any_masked or len(unmasked) == 1):
        del unmasked["SBAS"]
        yield "No elevation mask on SBAS, whose orbits are not read."
    if unmasked and analyser.sky.has_ephemerides and not analysis.position_m:
        yield "No elevation mask, because the antenna's position is unknown: add --position."
    elif unmasked:
        which = f" on {', '.join(unmasked)}" if any_masked else ""
        yield f"No elevation mask{which}, for lack of orbits at the recording's time: add --nav."
    if analyser.without_orbit:
        yield f"Left out where they have no orbit (--mask 0 keeps them): {' '.join(analyser.without_orbit)}."


def _names(signals: list[SignalResult], analysis: Analysis) -> str:
    if len(signals) == len(analysis.signals):
        return "every signal"
    return " ".join(signal.system + signal.signal for signal in signals)
