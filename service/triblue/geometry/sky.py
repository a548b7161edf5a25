"""The satellites as one antenna sees them: directions, and the modelled part of each pseudorange."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import TypeVar

import numpy as np
from msgspec import Struct

from triblue.geometry.atmosphere import klobuchar_m
from triblue.geometry.code_correction import BANDS, NO_GROUP_DELAYS_M, group_delays_m
from triblue.geometry.orbit import Orbits
from triblue.geometry.path import TYPICAL_RANGE_M, trace
from triblue.geometry.site import Position, Site
from triblue.geometry.store import Choice, EphemerisStore, IonosphereStore
from triblue.geometry.utc_store import UtcStore
from triblue_drivers.arrays import Floats, Ints
from triblue_drivers.ephemeris import (
    Broadcast,
    Ephemeris,
    GlonassEphemeris,
    KeplerEphemeris,
    Klobuchar,
    UtcOffset,
)
from triblue_drivers.gnsstime import HOUR_S, TAG_LEAD_S, GpsTime

# Ephemerides change only on this grid. It is set off from the whole second so that two receivers whose tags
# differ by milliseconds change at the same epoch.
_CHOICE_STEP_S = 300
_CHOICE_LAG_S = 15  # the choice is for just past the grid point, because BeiDou's toe lies 14 s after it
# A restart must find the ephemeris with which the running track began.
_SNAPSHOT_SPAN_S = 800

_site = lru_cache(maxsize=128)(Site)
_Time = TypeVar("_Time", float, Floats)


def choice_time_s(time_s: _Time) -> _Time:
    """For when the ephemerides that serve this time are chosen."""
    return (time_s + TAG_LEAD_S) // _CHOICE_STEP_S * _CHOICE_STEP_S + _CHOICE_LAG_S


@dataclass(slots=True)
class SkyView:
    """One element per satellite, NaN where unknown. Readers must not write to the arrays or the list."""

    elevation_deg: Floats
    azimuth_deg: Floats
    # Range with Sagnac, plus troposphere, less the satellite clock with relativity. A pseudorange less this
    # is the receiver clock minus system time, plus ionosphere, group delay and station delays.
    modelled_m: Floats
    iode: Ints  # -1 where no range is modelled
    group_delay_m: Floats  # a column per RINEX band digit: what to subtract from that band's code
    reasons: list[str | None]  # why modelled_m is NaN
    # Those that give a range. It stays the same object until one of them changes.
    ephemerides: list[Ephemeris | None]
    model_ionosphere: Callable[[], Floats] | None = None  # put off, since only a single band needs it

    @property
    def iono_model_m(self) -> Floats:
        """Klobuchar's delay at 1575.42 MHz. It is worked out each time that it is read."""
        return self.model_ionosphere() if self.model_ionosphere else np.full(len(self.reasons), np.nan)

    def at(self, row: int) -> "SkyView":
        """One epoch of a view along many."""
        of_epoch = self.elevation_deg[row], self.azimuth_deg[row], self.modelled_m[row]
        return SkyView(*of_epoch, self.iode, self.group_delay_m, self.reasons, self.ephemerides)


@lru_cache(maxsize=256)
def blind_view(satellites: int, reason: str) -> SkyView:
    """Of satellites about which nothing is known."""
    unknown, iode = np.full(satellites, np.nan), np.full(satellites, -1)
    group_delay_m = np.full((satellites, BANDS), np.nan)
    return SkyView(unknown, unknown, unknown, iode, group_delay_m, [reason] * satellites, [None] * satellites)


def modelled_range_m(
    ephemerides: Sequence[Ephemeris], time: GpsTime, pseudorange_m: Floats, position_m: Position
) -> Floats:
    """`SkyView.modelled_m` as these ephemerides and this position give it."""
    return trace(Orbits(ephemerides), _site(position_m), time.week, time.tow_s, pseudorange_m).modelled_m


def _ionosphere_m(
    model: Klobuchar, position_m: Position, elevation_deg: Floats, azimuth_deg: Floats, tow_s: float
) -> Floats:
    return klobuchar_m(model, _site(position_m), np.radians(elevation_deg), np.radians(azimuth_deg), tow_s)


class StoredSky(Struct):
    kepler: list[KeplerEphemeris]
    glonass: list[GlonassEphemeris]
    klobuchar: Klobuchar | None
    earlier_klobuchar: Klobuchar | None = None  # with which the running track began
    utc: list[UtcOffset] = []


class ChosenEphemerides:
    """The ephemerides chosen for a list of satellites, as arrays."""

    def __init__(self, choices: Sequence[Choice]) -> None:
        self.choices = choices
        self.reasons = [choice.reason for choice in choices]
        self.ephemerides = [None if choice.reason else choice.ephemeris for choice in choices]
        kepler = [
            ephemeris if isinstance(ephemeris, KeplerEphemeris) else None for ephemeris in self.ephemerides
        ]
        self.iode = np.array([ephemeris.iode if ephemeris else -1 for ephemeris in kepler])
        delays_m = [
            group_delays_m(orbit, choice.e5b_bgd_s) if orbit else NO_GROUP_DELAYS_M
            for orbit, choice in zip(kepler, choices, strict=True)
        ]
        self.group_delay_m = np.array(delays_m).reshape(-1, BANDS)
        self.nan_if_no_range = np.array([0.0 if reason is None else np.nan for reason in self.reasons])

    @cached_property
    def orbits(self) -> Orbits | None:
        ephemerides = [choice.ephemeris for choice in self.choices]
        return Orbits(ephemerides) if any(ephemerides) else None


class Sky:
    def __init__(self, stored: StoredSky | None = None) -> None:
        self.utc = UtcStore()
        self._ionosphere = IonosphereStore()
        self._store = EphemerisStore()
        self._chosen_at_s = self._now_s = -math.inf
        self._choices: dict[int, Choice] = {}
        self._satellites: list[int] | None = None
        self._chosen = ChosenEphemerides([])
        if stored:
            for broadcast in (
                *stored.kepler,
                *stored.glonass,
                stored.earlier_klobuchar,
                stored.klobuchar,
                *stored.utc,
            ):
                if isinstance(broadcast, Broadcast):
                    self.add(broadcast)

    @property
    def has_ephemerides(self) -> bool:
        return bool(self._store)

    @property
    def klobuchar(self) -> Klobuchar | None:
        """The model of the ionosphere that is in force at the latest epoch."""
        return self._ionosphere.choose(self._now_s)

    def klobuchar_at(self, time_s: float) -> Klobuchar | None:
        return self._ionosphere.choose(time_s)

    def add(self, broadcast: Broadcast) -> None:
        """Numbers that cannot be true are ignored."""
        if isinstance(broadcast, Klobuchar):
            self._ionosphere.add(broadcast)
        elif isinstance(broadcast, UtcOffset):
            self.utc.add(broadcast)
        elif self._store.add(broadcast, self._now_s):
            # All choices, because it may dispute another satellite's record.
            self._choices, self._satellites = {}, None

    def advance(self, time: GpsTime) -> None:
        """Tells a sky that nobody looks at which ephemerides are past."""
        self._now_s = time.total_s()
        self._ionosphere.date_broadcast(time)

    def look(self, time: GpsTime, satellites: Ints, pseudorange_m: Floats, position_m: Position) -> SkyView:
        """`time` is the receiver's tag, and `pseudorange_m` any one code of each satellite."""
        self.advance(time)
        view = self.look_along(time.week, time.tow_s, satellites, pseudorange_m, position_m)
        return self.completed(view, time, pseudorange_m, position_m)

    def look_along(
        self, week: int, tow_s: float | Floats, satellites: Ints, pseudorange_m: Floats, position_m: Position
    ) -> SkyView:
        """For many epochs, which share a `choice_time_s`, codes, directions and ranges have a row each."""
        first_s, tow_s = (tow_s[0], tow_s[:, None]) if isinstance(tow_s, np.ndarray) else (tow_s, tow_s)
        chosen = self._select(GpsTime(week, first_s).total_s(), satellites.tolist())
        if chosen.orbits:
            code_m = np.where(np.isfinite(pseudorange_m), pseudorange_m, TYPICAL_RANGE_M)
            path = trace(chosen.orbits, _site(position_m), week, tow_s, code_m)
            elevation_deg, azimuth_deg = np.degrees(path.elevation_rad), np.degrees(path.azimuth_rad)
            modelled_m = path.modelled_m + chosen.nan_if_no_range
        else:
            elevation_deg = azimuth_deg = modelled_m = np.full(pseudorange_m.shape, np.nan)
        of_ephemerides = chosen.iode, chosen.group_delay_m, chosen.reasons, chosen.ephemerides
        return SkyView(elevation_deg, azimuth_deg, modelled_m, *of_ephemerides)

    def completed(self, view: SkyView, time: GpsTime, pseudorange_m: Floats, position_m: Position) -> SkyView:
        """One epoch of `look_along` as `look` gives it, once the sky has advanced to that epoch.

        A satellite without a code keeps its direction, which any typical range gives, but no range.
        """
        if model := self.klobuchar:
            angles_deg = view.elevation_deg, view.azimuth_deg
            view.model_ionosphere = partial(_ionosphere_m, model, position_m, *angles_deg, time.tow_s)
        if np.count_nonzero(no_code := ~np.isfinite(pseudorange_m)):
            view.modelled_m = np.where(no_code, np.nan, view.modelled_m)
            view.reasons = [
                reason or ("no pseudorange" if lacks else None)
                for reason, lacks in zip(view.reasons, no_code.tolist(), strict=True)
            ]
        return view

    def directions(self, times_s: Floats, satellites: Ints, position_m: Position) -> tuple[Floats, Floats]:
        """Elevation and azimuth in degrees: a row per `GpsTime.total_s()`, a column per satellite."""
        angles_rad = np.full((2, len(times_s), len(satellites)), np.nan)
        hours = times_s // HOUR_S
        for hour in set(hours.tolist()):
            rows = hours == hour
            if orbits := self.choose(satellites.tolist(), (hour + 0.5) * HOUR_S).orbits:
                angles_rad[:, rows] = _site(position_m).sight(orbits.state(0, times_s[rows, None])[0])[1:]
        return np.degrees(angles_rad[0]), np.degrees(angles_rad[1])

    def choose(self, satellites: Sequence[int], time_s: float) -> ChosenEphemerides:
        """The ephemerides in force at `time_s`, for work that must keep to one per satellite."""
        return ChosenEphemerides([self._store.choose(satellite, time_s) for satellite in satellites])

    def snapshot(self) -> StoredSky:
        kept = self._store.in_use(self._now_s - _SNAPSHOT_SPAN_S, self._now_s)
        earlier = self.klobuchar_at(self._now_s - _SNAPSHOT_SPAN_S)
        return StoredSky(
            [ephemeris for ephemeris in kept if isinstance(ephemeris, KeplerEphemeris)],
            [ephemeris for ephemeris in kept if isinstance(ephemeris, GlonassEphemeris)],
            self.klobuchar,
            earlier if earlier != self.klobuchar else None,
            self.utc.recent(self._now_s),
        )

    def _select(self, time_s: float, satellites: list[int]) -> ChosenEphemerides:
        grid_s = choice_time_s(time_s)
        if grid_s != self._chosen_at_s:
            self._chosen_at_s, self._choices, self._satellites = grid_s, {}, None
        if satellites != self._satellites:
            for satellite in satellites:
                if satellite not in self._choices:
                    self._choices[satellite] = self._store.choose(satellite, grid_s)
            choices = [self._choices[satellite] for satellite in satellites]
            if choices != self._chosen.choices:
                self._chosen = ChosenEphemerides(choices)
            self._satellites = satellites
        return self._chosen
