"""A spike from its start to its end. The signals of one satellite and band make one episode."""

import math
from dataclasses import dataclass, field

from triblue.alarms.finding import Finding
from triblue.alarms.spikes import Spikes
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.signals import (
    SATELLITE_NAMES,
    SIGNAL_NAMES,
    band_of,
    satellite_of,
    signal_of,
)

_PERSISTS_AFTER_S = 4.9
_SPREAD_SATELLITES = 3
_MOST_NAMED = 4
_NONE = Finding(False, "")


@dataclass(slots=True)
class Episode:
    sat: str
    began_s: float
    azimuth_deg: float = math.nan  # this and the next three at the peak
    elevation_deg: float = math.nan
    signal: str = ""
    size_m: float = 0.0
    signals: set[str] = field(default_factory=set)
    duration_s: float = 0.0  # up to the last epoch at which it was strong


class SpikeEpisodes:
    def __init__(self) -> None:
        self._open: dict[tuple[int, int], Episode] = {}

    def update(
        self, time_s: float, interval_s: float, key: Ints, spikes: Spikes, direction_deg: Floats
    ) -> tuple[list[Episode], list[Episode]]:
        """The episodes that began at this epoch, and those that ended. Direction is elevation and azimuth."""
        if not spikes.any and not self._open:
            return [], []
        begun, still_open = [], {}
        for row in spikes.spiking.nonzero()[0].tolist():
            row_key = int(key[row])
            place = satellite_of(row_key), band_of(row_key)
            if place not in self._open:
                self._open[place] = Episode(str(SATELLITE_NAMES[place[0]]), time_s - interval_s)
                begun.append(self._open[place])
            episode = still_open[place] = self._open[place]
            if not spikes.strong[row]:
                continue
            signal = str(SIGNAL_NAMES[signal_of(row_key)])
            deviation_m, level_m = spikes.statistics_m[:2, row].tolist()
            episode.signals.add(signal)
            # The level lags, so the raw deviation tells when the error has gone.
            if abs(deviation_m) > abs(level_m) * 0.75:
                episode.duration_s = time_s - episode.began_s
            size_m = level_m if episode.began_s < time_s - interval_s else deviation_m
            if abs(size_m) > abs(episode.size_m):
                episode.signal, episode.size_m = signal, size_m
                episode.elevation_deg, episode.azimuth_deg = direction_deg[:, row].tolist()
        ended = [episode for place, episode in self._open.items() if place not in still_open]
        self._open = still_open
        return begun, ended

    def close(self) -> list[Episode]:
        ended, self._open = list(self._open.values()), {}
        return ended

    def finding(self, interval_s: float) -> Finding:
        """Whether a spike persists, or several satellites have one."""
        if not self._open:
            return _NONE
        episodes = sorted(self._open.values(), key=lambda each: -abs(each.size_m))
        persists = any(each.duration_s > interval_s + _PERSISTS_AFTER_S for each in episodes)
        satellites = len({each.sat for each in episodes})
        if not persists and satellites < _SPREAD_SATELLITES:
            return _NONE
        named = ", ".join(f"{each.sat} {each.signal} {each.size_m:+.1f} m" for each in episodes[:_MOST_NAMED])
        return Finding(
            True, f"spike on {named}" if satellites == 1 else f"spikes on {satellites} satellites: {named}"
        )
