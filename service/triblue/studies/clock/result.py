"""What is said of a clock: for each day, and for the whole span."""

from dataclasses import dataclass, field, fields
from itertools import pairwise
from typing import Any

import numpy as np

from triblue.cggtts.model import UNIX_ORIGIN_MJD, iso_date
from triblue.cggtts.schedule import MIDDLE_S
from triblue.geometry.site import Position, as_position
from triblue.payloads.events import AlarmSpan
from triblue.payloads.rounding import rounded
from triblue.studies.budget import Budget, broadcast_utc_term
from triblue.studies.clock.measurement import ClockValues, Measurement, Method
from triblue.studies.clock.uncertainty import conditions_of, frequency, time_terms
from triblue.timing.stability import StabilityPoint, stability
from triblue.timing.verdict import Verdict
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.gnsstime import DAY_S, TAG_LEAD_S, iso_utc

_FREQUENCY_DECIMALS = 18
_MIN_UTC_SHARE = 0.9  # of the values
_UTC_WAIT_S = 1800  # a receiver may need two almanacs to hear the parameters, which held before too
# A daily RINEX file begins at midnight of GPS time, which is some seconds before that of UTC.
_EARLY_START_S = 60


@dataclass
class Summary:
    """Uncertainties are standard ones, k = 1. None is unknown."""

    first: str
    last: str
    n: int  # epochs or tracks
    mean_mjd: float  # at which the mean offset holds
    time_ns: float  # the clock less the reference
    time_uncertainty_ns: float | None
    utc_ns: float | None  # the clock less the system's broadcast UTC
    utc_uncertainty_ns: float | None  # of that, as the clock less UTC itself
    utc_reason: str | None  # why utc_ns is None
    frequency_offset: float | None  # against the reference, positive if the clock runs fast
    frequency_sigma: float | None
    lab_clock: int  # 1 if it is known to be the lab's clock throughout
    caveats: str | None  # why it is not
    budget: Budget = field(repr=False)
    stability: list[StabilityPoint] = field(repr=False)


@dataclass
class Day(Summary):
    mjd: int
    date: str


@dataclass
class ClockResult(Summary):
    source: str
    system: str
    reference: str
    method: Method
    signals: str  # that set the level
    position_m: Position | None  # at the end
    setup: str
    names: dict[str, str]
    days: list[Day] = field(repr=False)
    notes: list[str]
    alarms: list[AlarmSpan] | None  # that would have stood. None for CGGTTS and precise products
    values: ClockValues = field(repr=False)

    def series(self) -> tuple[Floats, Floats]:
        """Unix times and nanoseconds: from the phase if there is one, at the level of the codes."""
        known = np.isfinite(self.values.steady_ns)
        return self.values.unix_s[known], self.values.steady_ns[known]

    def json_fields(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.name != "values"}


def summarise(source: str, measurement: Measurement) -> ClockResult:
    series = measurement.series
    # A track belongs to the day on which it starts.
    mjd = _days(series.unix_s - (MIDDLE_S if measurement.method == "cggtts" else 0))
    edges = [0, *(np.flatnonzero(np.diff(mjd)) + 1).tolist(), len(mjd)]
    days = [
        Day(
            **vars(_summary(measurement, series.part(slice(first, end)))),
            mjd=int(mjd[first]),
            date=iso_date(int(mjd[first])),
        )
        for first, end in pairwise(edges)
    ]
    conditions = conditions_of(measurement, series)[0]
    position_m = conditions[-1].position_m
    return ClockResult(
        **vars(_summary(measurement, series)),
        source=source,
        system=measurement.system,
        reference=measurement.reference,
        method=measurement.method,
        signals=", then ".join(dict.fromkeys(str(condition.pair or "unknown") for condition in conditions)),
        position_m=position_m and as_position(np.round(position_m, 4)),
        setup=measurement.setup,
        names=measurement.names,
        days=days,
        notes=measurement.notes,
        alarms=measurement.alarms,
        values=series,
    )


def _days(unix_s: Floats) -> Ints:
    """Each value's MJD. The few epochs with which a day's file begins make no day of their own."""
    mjd, later = (
        ((unix_s + TAG_LEAD_S + lead_s) // DAY_S).astype(np.int64) + UNIX_ORIGIN_MJD
        for lead_s in (0, _EARLY_START_S)
    )
    own_days = mjd[mjd == later]
    return np.where(~np.isin(mjd, own_days) & np.isin(later, own_days), later, mjd)


def _summary(measurement: Measurement, series: ClockValues) -> Summary:
    terms, time_ns = time_terms(measurement, series), float(series.time_ns.mean())
    budget, rate = Budget.of(terms), frequency(measurement, series)
    has_utc = np.isfinite(series.utc_offset_ns)
    utc_ns = utc_sigma_ns = None
    is_waiting = series.unix_s < min(series.unix_s[has_utc.argmax()], series.unix_s[0] + _UTC_WAIT_S)
    if (has_utc | is_waiting).mean() >= _MIN_UTC_SHARE:
        utc_ns = rounded(time_ns + float(series.utc_offset_ns[has_utc].mean()))
        utc_sigma_ns = Budget.of([*terms, broadcast_utc_term(measurement.system)]).sigma_ns
    verdict = Verdict.of_all(condition.verdict for condition in conditions_of(measurement, series)[0])
    return Summary(
        first=iso_utc(series.unix_s[0]),
        last=iso_utc(series.unix_s[-1]),
        n=len(series.unix_s),
        mean_mjd=round(UNIX_ORIGIN_MJD + float(series.unix_s.mean()) / DAY_S, 6),
        time_ns=round(time_ns, 3),
        time_uncertainty_ns=budget.sigma_ns,
        utc_ns=utc_ns,
        utc_uncertainty_ns=utc_sigma_ns,
        utc_reason=measurement.utc_reason if utc_ns is None else None,
        frequency_offset=rounded(rate.offset, _FREQUENCY_DECIMALS),
        frequency_sigma=rounded(rate.sigma, _FREQUENCY_DECIMALS),
        lab_clock=verdict.lab_clock,
        caveats=verdict.caveats,
        budget=budget,
        stability=stability(series.unix_s, series.steady_ns, series.run),
    )
