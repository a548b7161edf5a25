"""Whether the multipath around the antenna has risen: the last day of data against the days before.

The last day is kept in stretches of some hours. The oldest stretch joins the usual multipath when a new one
begins, unless the alarm stands, so a change is never learned as normal until someone accepts it. A rise must
also hold with any one stretch left out, because one bad pass of a satellite is no change of the site.
All times are observed times, so an outage neither counts nor costs anything.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np
from msgspec import Struct, field

from triblue.alarms.board import Finding
from triblue.estimators.multipath.samples import Samples
from triblue.estimators.multipath.sectors import (
    WHOLE_SKY,
    SectorSamples,
    SectorSums,
    StoredSums,
    in_words,
    leading_sectors,
)
from triblue.payloads.site import SectorChange, SiteChange
from triblue_drivers.gnsstime import DAY_S

_STRETCHES, _STRETCH_S = 6, DAY_S / 6
_MIN_USUAL_S = 0.8 * DAY_S  # with less, other satellites are compared, whose signals differ too
_MEMORY_S = 30 * DAY_S  # follows the seasons, and not a hedge that grows in a month
_JUDGE_STEP_S = 1800.0
_STANDING_STRICTNESS = 0.6  # a standing alarm ends only well inside the limits
_OTHER_BASIS_S = 3600.0  # another rate of epochs must last this long to be meant
_MIN_STEP_S = 1.0  # faster epochs are thinned to this before they come here
# A fall of C/N0 by this much adds 40% to the noise's variance. A reflector leaves the mean C/N0 as it is.
_WEAKER_DB, _CN0_STRETCHES = 1.5, 2
_MAX_HELD_SAMPLES = 10_000  # they are summed together, which is cheaper than at each epoch


class StoredStretch(Struct):
    start: str
    observed_s: float
    sums: StoredSums


class StoredSite(Struct):
    basis: str = ""
    usual: StoredSums = field(default_factory=dict)
    usual_s: float = 0.0
    recent: list[StoredStretch] = field(default_factory=list)
    changed_since: str | None = None


@dataclass
class _Stretch:
    start: str  # in ISO form, which sorts by time
    observed_s: float
    sums: SectorSums


class SiteWatch:
    """`finding` is for reading."""

    def __init__(self, window_s: float, stored: StoredSite | None = None) -> None:
        """`window_s` is that of the mean about which multipath is measured."""
        stored = stored or StoredSite()
        self._window_s, self._basis, self._changed_since = window_s, stored.basis, stored.changed_since
        self._usual, self._usual_s = SectorSums(stored.usual), stored.usual_s
        self._recent = [
            _Stretch(stretch.start, stretch.observed_s, SectorSums(stretch.sums)) for stretch in stored.recent
        ]
        self._held: list[SectorSamples] = []
        self._names: Sequence[str] = ()
        self._held_samples, self._step_s = 0, _MIN_STEP_S
        self._other_basis_s, self._unjudged_s = 0.0, math.inf
        self.finding = Finding(None, "not judged yet")

    def add(
        self, time: str, batch: Samples, names: Sequence[str], interval_s: float | None, span_s: float
    ) -> SiteChange | None:
        """The batch covers `span_s`. Gives a report when one is due."""
        step_s = max(interval_s or 0.0, _MIN_STEP_S)
        if not self._has_basis(f"{step_s:.0f} {self._window_s:.0f}", span_s):
            return None
        if not self._recent or self._recent[-1].observed_s >= _STRETCH_S:
            self._begin_stretch(time)
        # With one band the ionosphere is in the multipath, and it changes from day to day.
        multipath_m = np.where(batch.settled & ~batch.single_band, batch.average_m, np.nan)
        directions_deg = batch.elevation_deg, batch.azimuth_deg
        self._held.append(SectorSamples(batch.signal_type, multipath_m, *directions_deg, batch.cn0_dbhz))
        self._held_samples, self._names, self._step_s = self._held_samples + len(multipath_m), names, step_s
        self._recent[-1].observed_s += span_s
        self._unjudged_s += span_s
        if self._held_samples > _MAX_HELD_SAMPLES:
            self._sum_held()
        return self.judge(time) if self._unjudged_s >= _JUDGE_STEP_S else None

    def judge(self, time: str) -> SiteChange:
        self._sum_held()
        self._unjudged_s, sectors = 0.0, []
        if self._usual_s >= _MIN_USUAL_S:
            sectors = self._compare(self._recent)
        if sectors:
            self.finding = self._verdict(sectors)
        elif self._usual_s < _MIN_USUAL_S:
            self.finding = Finding(None, "learning the site's usual multipath, which takes two days of data")
        else:
            self.finding = Finding(None, "no signal with two bands of carrier phase can be compared")
        return SiteChange(
            time=time,
            changed=None if self.finding.present is None else int(self.finding.present),
            message=self.finding.message,
            recent_s=round(sum(stretch.observed_s for stretch in self._recent)),
            usual_s=round(self._usual_s),
            max_ratio=max((sector.ratio for sector in sectors), default=None),
            sectors=sectors,
        )

    def accept(self) -> None:
        """The site as it is now becomes the usual one. What was seen before the change is forgotten."""
        self._sum_held()
        # The stretch in which the change began is of both sites.
        self._forget([stretch for stretch in self._recent if stretch.start > (self._changed_since or "")])

    def snapshot(self) -> StoredSite:
        self._sum_held()
        recent = [
            StoredStretch(stretch.start, stretch.observed_s, stretch.sums.snapshot())
            for stretch in self._recent
        ]
        return StoredSite(self._basis, self._usual.snapshot(), self._usual_s, recent, self._changed_since)

    def _has_basis(self, basis: str, span_s: float) -> bool:
        """Another rate of epochs or another window gives other figures, so the learning begins again."""
        self._other_basis_s = 0.0 if basis == self._basis else self._other_basis_s + span_s
        learned_s = sum(stretch.observed_s for stretch in self._recent)
        if self._other_basis_s > min(_OTHER_BASIS_S, learned_s):
            self._basis = basis
            self._forget([])
        return basis == self._basis

    def _forget(self, kept: list[_Stretch]) -> None:
        self._usual, self._usual_s, self._recent, self._changed_since = SectorSums(), 0.0, kept, None
        self._held, self._held_samples, self._unjudged_s = [], 0, math.inf
        self.finding = Finding(False if self.finding.present else None, "learning the site's multipath anew")

    def _begin_stretch(self, time: str) -> None:
        self._sum_held()
        self._recent.append(_Stretch(time, 0.0, SectorSums()))
        if len(self._recent) > _STRETCHES:
            oldest = self._recent.pop(0)
            if self._changed_since is None:
                self._usual.fade(kept := 1 - oldest.observed_s / _MEMORY_S)
                self._usual = SectorSums.total([self._usual, oldest.sums])
                self._usual_s = self._usual_s * kept + oldest.observed_s

    def _sum_held(self) -> None:
        if self._held:
            samples = SectorSamples._make(map(np.concatenate, zip(*self._held, strict=True)))
            watched = np.array([name[0] != "S" for name in self._names])[samples.signal]
            samples = SectorSamples._make(sample[watched] for sample in samples)
            self._recent[-1].sums.add(samples, self._names, self._step_s)
            self._held, self._held_samples = [], 0

    def _compare(self, stretches: Sequence[_Stretch]) -> list[SectorChange]:
        strictness = 1.0 if self._changed_since is None else _STANDING_STRICTNESS
        return SectorSums.total(stretch.sums for stretch in stretches).against(self._usual, strictness)

    def _verdict(self, sectors: list[SectorChange]) -> Finding:
        risen = _risen(sectors)
        for left_out in self._recent:
            if risen:
                risen &= _risen(
                    self._compare([stretch for stretch in self._recent if stretch is not left_out])
                )
        if not risen:
            self._changed_since = None
            return Finding(False, "the last day's multipath is as usual, or lower")
        leading = leading_sectors([sector for sector in sectors if sector.name in risen], 1)
        self._changed_since = self._changed_since or self._onset(leading[0])
        message = f"multipath has risen {' and '.join(in_words(sector, 1) for sector in leading)}"
        message += f", since about {self._changed_since[:16].replace('T', ' ')} UTC"
        if all(sector.name == WHOLE_SKY for sector in sectors):
            message += "; the direction is unknown without ephemerides"
        cause = "look for a new reflector"
        if (fall_db := self._cn0_fall_db(leading)) >= _WEAKER_DB:
            cause = (
                f"their C/N0 has fallen by about {fall_db:.0f} dB, which makes codes noisier, "
                "so look at the cable and the antenna, and for interference"
            )
        return Finding(
            True, f"{message}: {cause}, or keep it as normal with `triblue alarms accept site_change`"
        )

    def _cn0_fall_db(self, sectors: list[SectorChange]) -> float:
        """Of the signals whose multipath has risen, in the newest stretches."""
        now = SectorSums.total(stretch.sums for stretch in self._recent[-_CN0_STRETCHES:]).mean_cn0_dbhz()
        usual = self._usual.mean_cn0_dbhz()
        names = {signal.signal for sector in sectors for signal in sector.signals if signal.change > 0}
        return median([usual[name] - now[name] for name in names & now.keys() & usual.keys()] or [0.0])

    def _onset(self, sector: SectorChange) -> str:
        """The start of the first stretch that shows the sector's rise."""
        for stretch in self._recent:
            if any(
                other.name == sector.name and other.ratio >= sector.ratio
                for other in self._compare([stretch])
            ):
                return stretch.start
        return self._recent[0].start


def _risen(sectors: list[SectorChange]) -> set[str]:
    return {sector.name for sector in sectors if sector.change > 0}
