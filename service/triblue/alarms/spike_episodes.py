"""A spike from its start to its end. The signals of one satellite and band make one episode."""

import math
from dataclasses import dataclass, field

import numpy as np

from triblue.alarms import multipath_words as words
from triblue.alarms.board import Finding, NamedSpike
from triblue.estimators.arcs.tracker import Arcs
from triblue.estimators.multipath.spikes import Spikes
from triblue.payloads.rounding import rounded
from triblue_drivers.arrays import Bools, Floats
from triblue_drivers.gnsstime import has_elapsed
from triblue_drivers.signals import NS_PER_M, SATELLITE_NAMES, SIGNAL_NAMES, band_of, satellite_of, signal_of

_PERSISTS_S, _PERSISTS_EPOCHS = 5.0, 3  # a bird or a passing person is gone sooner
_SPREAD_SATELLITES = 3  # spikes on this many at once have a common cause, however short they are
_STILL_THERE = 0.6  # of the spike's size: an epoch with less error does not count for its duration
_MAX_NAMED = 4
_NONE = Finding(False, "")


@dataclass(slots=True)
class Episode:
    sat: str
    frequency_hz: float
    began_s: float
    found_iso: str
    azimuth_deg: float = math.nan  # this and the next three at the peak
    elevation_deg: float = math.nan
    signal: str = ""
    size_m: float = 0.0
    signals: set[str] = field(default_factory=set)
    duration_s: float = 0.0  # up to the last epoch at which the error was there
    severe_s: float = 0.0  # for how long it counted towards an alarm

    def as_spike(self) -> NamedSpike:
        direction_deg = rounded(self.azimuth_deg, 1), rounded(self.elevation_deg, 1)
        return NamedSpike(
            self.sat, self.signal, round(self.size_m * NS_PER_M, 2), *direction_deg, self.found_iso
        )


class SpikeEpisodes:
    def __init__(self) -> None:
        self._open: dict[tuple[int, int], Episode] = {}  # by satellite and band

    def update(
        self, time_s: float, iso: str, arcs: Arcs, spikes: Spikes, direction_deg: Floats, may_alarm: Bools
    ) -> tuple[list[Episode], list[Episode]]:
        """The episodes that began at this epoch, and those that ended. Direction is elevation and azimuth."""
        earlier, self._open, severe = self._open, {}, set()
        interval_s = arcs.interval_s or 0.0
        for row in spikes.spiking.nonzero()[0].tolist():
            key = int(arcs.layout.key[row])
            place = satellite_of(key), band_of(key)
            if place in earlier:
                self._open[place] = earlier[place]
            if not spikes.strong[row]:
                continue
            if place not in self._open:
                sat, frequency_hz = str(SATELLITE_NAMES[place[0]]), float(arcs.layout.frequency_hz[row])
                self._open[place] = Episode(sat, frequency_hz, time_s - interval_s, iso)
            if spikes.severe[row] and may_alarm[row]:
                severe.add(place)
            episode, signal = self._open[place], str(SIGNAL_NAMES[signal_of(key)])
            episode.signals.add(signal)
            size_m, latest_m = float(spikes.size_m[row]), float(spikes.latest_m[row])
            # The size is an average and lags. This epoch's own error is nearer the truth at the start.
            if place not in earlier and latest_m / size_m > 1:
                size_m = latest_m
            if place not in earlier or abs(latest_m) > abs(size_m) * _STILL_THERE:
                episode.duration_s = time_s - episode.began_s
            if abs(size_m) > abs(episode.size_m):
                episode.signal, episode.size_m = signal, size_m
                episode.elevation_deg, episode.azimuth_deg = direction_deg[:, row].tolist()
        for place in severe:
            self._open[place].severe_s += interval_s
        return (
            [episode for place, episode in self._open.items() if place not in earlier],
            [episode for place, episode in earlier.items() if place not in self._open],
        )

    def close(self) -> list[Episode]:
        """Ends all episodes, and returns them."""
        ended, self._open = list(self._open.values()), {}
        return ended

    def finding(self, interval_s: float) -> Finding:
        """Whether a severe spike persists, or several satellites have one."""
        severe = [episode for episode in self._open.values() if episode.severe_s]
        persists_s = max(_PERSISTS_S, _PERSISTS_EPOCHS * interval_s)
        persists = any(has_elapsed(episode.severe_s, persists_s) for episode in severe)
        satellites = len({episode.sat for episode in severe})
        if not persists and satellites < _SPREAD_SATELLITES:
            return _NONE
        severe.sort(key=lambda spike: -abs(spike.size_m))
        named = ", ".join(
            f"{episode.sat} {episode.signal} {episode.size_m:+.1f} m" for episode in severe[:_MAX_NAMED]
        )
        what = f"spike on {named}" if satellites == 1 else f"spikes on {satellites} satellites: {named}"
        bands = words.bands(episode.frequency_hz for episode in severe)
        direction = words.direction(
            *np.array([(episode.elevation_deg, episode.azimuth_deg) for episode in severe]).T
        )
        since = words.since(min(episode.found_iso for episode in severe))
        return Finding(True, f"{what}: {bands}{direction}, {since}", severe[0].as_spike())
