"""Keeps what the receiver says of its antenna and of interference, for `<rx>/rf` and the alarms' messages.

Receivers set their flags on clean signals too, so the flags raise no alarm.
"""

import math
from collections.abc import Iterable, Sequence

from triblue.alarms.signal_strength import Strength
from triblue.payloads.rf import ANTENNA_CODES, FrequencyStrength, Rf, RfPath
from triblue.payloads.rounding import rounded
from triblue_drivers.events import RfReport
from triblue_drivers.gnsstime import has_elapsed

_PERIOD_S = 60.0  # between messages, unless a flag changes
_REPORT_LASTS_S = 300.0  # of epochs
# Behind a splitter that blocks the feed, a receiver always finds its antenna open or shorted.
_HARMLESS_AFTER_S = 300.0  # with good signals
_ANTENNA_FAULTS = {"open": "open: the cable is off or broken", "short": "shorted"}
_NOT_TOLD = RfReport()


class RfWatch:
    def __init__(self) -> None:
        self._report, self._report_age_s = _NOT_TOLD, 0.0
        self._harmless_s = 0.0  # for how long the signals have been good with the antenna's present state
        self._published: tuple[object, ...] | None = None
        self._unpublished_s = 0.0

    def add(self, report: RfReport) -> None:
        if report.antenna != self._report.antenna:
            self._harmless_s = 0.0
        self._report, self._report_age_s = report, 0.0

    def advance(self, step_s: float, *, signals_good: bool) -> None:
        """Call with the time that the epochs have covered."""
        self._unpublished_s += step_s
        self._report_age_s += step_s
        if signals_good:
            self._harmless_s += step_s
        if self._report_age_s > _REPORT_LASTS_S:
            self.add(_NOT_TOLD)

    @property
    def antenna_fault(self) -> str | None:
        """As the cause of lost signals."""
        fault = _ANTENNA_FAULTS.get(self._report.antenna or "")
        if not fault or self._harmless_s > _HARMLESS_AFTER_S:
            return None
        return f"The receiver finds its antenna {fault}"

    @property
    def flags(self) -> str | None:
        report = self._report
        told = [name for name, flag in (("jamming", report.jamming), ("spoofing", report.spoofing)) if flag]
        return f"The receiver reports {' and '.join(told)}" if told else None

    def is_due(self, strengths: Sequence[Strength]) -> bool:
        return self._news(strengths) != self._published or has_elapsed(self._unpublished_s, _PERIOD_S)

    def publish(self, time: str, strengths: Sequence[Strength]) -> Rf:
        self._published, self._unpublished_s, report = self._news(strengths), 0.0, self._report
        return Rf(
            time=time,
            max_fall_db=_largest(strength.sudden_fall_db for strength in strengths),
            max_lasting_fall_db=_largest(strength.lasting_fall_db for strength in strengths),
            jamming=None if report.jamming is None else int(report.jamming),
            spoofing=None if report.spoofing is None else int(report.spoofing),
            antenna=report.antenna,
            antenna_code=ANTENNA_CODES[report.antenna],
            frequencies=[
                FrequencyStrength(
                    strength.frequency_mhz,
                    strength.satellites,
                    rounded(strength.level_dbhz, 1),
                    rounded(strength.usual_dbhz, 1),
                    rounded(strength.sudden_fall_db, 1),
                    rounded(strength.lasting_fall_db, 1),
                    int(strength.fault is not None),
                )
                for strength in strengths
            ],
            paths=[
                RfPath(number, path.gain_db, path.gain_percent, path.noise)
                for number, path in enumerate(report.paths)
            ],
        )

    def _news(self, strengths: Sequence[Strength]) -> tuple[object, ...]:
        report, fallen = self._report, [strength.frequency_mhz for strength in strengths if strength.fault]
        return report.jamming, report.spoofing, report.antenna, bool(report.paths), bool(strengths), fallen


def _largest(falls_db: Iterable[float]) -> float | None:
    return rounded(max((fall_db for fall_db in falls_db if not math.isnan(fall_db)), default=None), 1)
