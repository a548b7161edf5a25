"""A spike from its start to its end. The signals of one satellite and band make one episode."""

import math
from dataclasses import dataclass, field

from triblue.alarms.board import Finding
from triblue.estimators.multipath.spikes import Spikes
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.signals import SATELLITE_NAMES, SIGNAL_NAMES, band_of, satellite_of, signal_of

_PERSISTS_S, _PERSISTS_EPOCHS = 4.9, 2.5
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
    duration_s: float = 0.0  # up to the last epoch at which the error was there
    severe_s: float = 0.0  # for how long it counted towards an alarm


class SpikeEpisodes:
    def __init__(self) -> None:
        self._open: dict[tuple[int, int], Episode] = {}

    def update(
        self,
        time_s: float,
        interval_s: float,
        key: Ints,
        spikes: Spikes,
        direction_deg: Floats,
        visible: Bools,
    ) -> tuple[list[Episode], list[Episode]]:
        """The episodes that began at this epoch, and those that ended. Direction is elevation and azimuth."""
        if not spikes.any and not self._open:
            return [], []
        earlier, self._open, severe = self._open, {}, set()
        for row in spikes.spiking.nonzero()[0].tolist():
            row_key = int(key[row])
            place = satellite_of(row_key), band_of(row_key)
            new = Episode(str(SATELLITE_NAMES[place[0]]), time_s - interval_s)
            episode = self._open.setdefault(place, earlier.get(place, new))
            if not spikes.strong[row]:
                continue
            if spikes.severe[row] and visible[row]:
                severe.add(place)
            signal = str(SIGNAL_NAMES[signal_of(row_key)])
            episode.signals.add(signal)
            deviation_m, level_m, _ = spikes.statistics_m[:, row].tolist()
            size_m = float(spikes.size_m[row])
            # The level lags. This epoch's own error is nearer the truth at the start, and tells of the end.
            sample_m = size_m + deviation_m - level_m
            if place not in earlier or abs(sample_m) > abs(size_m) * 0.6:
                episode.duration_s = time_s - episode.began_s
            if place not in earlier and sample_m / size_m > 1:
                size_m = sample_m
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
        ended, self._open = list(self._open.values()), {}
        return ended

    def finding(self, interval_s: float) -> Finding:
        """Whether a severe spike persists, or several satellites have one."""
        if not self._open:
            return _NONE
        severe = sorted(
            (each for each in self._open.values() if each.severe_s), key=lambda each: -abs(each.size_m)
        )
        persists = any(each.severe_s > max(_PERSISTS_S, _PERSISTS_EPOCHS * interval_s) for each in severe)
        satellites = len({each.sat for each in severe})
        if not persists and satellites < _SPREAD_SATELLITES:
            return _NONE
        named = ", ".join(f"{each.sat} {each.signal} {each.size_m:+.1f} m" for each in severe[:_MOST_NAMED])
        return Finding(
            True, f"spike on {named}" if satellites == 1 else f"spikes on {satellites} satellites: {named}"
        )
