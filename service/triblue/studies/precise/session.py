"""The part of a recording that has one set-up and one choice of signals, from its epochs to its solution."""

import math
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from triblue.geometry.position.estimate import Estimate
from triblue.geometry.site import Position, Site, as_position
from triblue.geometry.sun_moon import sun_m
from triblue.geometry.tide import solid_tide_m
from triblue.studies.pairs.history import SideHistory, State
from triblue.studies.precise.adjustment import Adjusted, Adjustment, Held
from triblue.studies.precise.arcs import ArcCutter
from triblue.studies.precise.model import Modelled, less_system_medians, locate, modelled
from triblue.studies.precise.products import SATELLITES, SYSTEM_OF_COLUMN, PreciseProducts
from triblue.studies.precise.recording import SHORTEST_INTERVAL_S, Stretch, hour_of
from triblue.studies.precise.satellites import antenna_offsets_m, emission, interval_of_s
from triblue.studies.precise.signals import IonosphereFree, SignalPairs, ionosphere_free
from triblue_drivers.arrays import Bools, Floats, Ints
from triblue_drivers.gnsstime import TAG_LEAD_S, usual_interval_s

_MAX_CODE_MISS_M = 50.0  # from the other satellites'. Such a code is no multipath but a fault
_MIN_SATELLITES = 3
_LOWEST_MASK_DEG = 5.0  # the troposphere's model holds down to this
_REWEIGHTINGS = 2
_UNMODELLED_M = 0.01  # of a position: ocean loading, the antennas' patterns and the products' frame
_AGREEING_SIGMAS = 3.0
_MAX_PHASE_MISFIT = 2.5  # sigmas, as an RMS. A fixed antenna under an open sky has about 1
# An hour's position is good to a decimetre, but a slip that went unseen can put a single one further off.
_MOVED_FOR_TWO_HOURS_M, _MOVED_FOR_ONE_HOUR_M = 0.2, 1.0


class SessionResult(NamedTuple):
    adjusted: Adjusted
    measured: Estimate  # the position that the measurements give
    is_held: bool  # a given position holds for the phases too
    is_one_place: bool  # all the phases fit one fixed antenna


class PreciseSession:
    """Its public attributes are for reading."""

    def __init__(self, folder: Path, state: State, system: str, chosen: dict[str, SignalPairs]) -> None:
        """`folder` is an empty one for its own use."""
        self.state, self.system, self.chosen = state, system, chosen
        self.history = SideHistory()
        self.satellites: set[str] = set()  # of the system that sets the level
        self.without_antenna: set[str] = set()  # satellites that are left out for that reason
        self.antenna_models: set[tuple[str, str]] = set()  # the file's and the products', where they differ
        self.beyond_products = 0  # epochs
        self.too_few_satellites = 0  # epochs, beside those
        self.last_s = math.nan  # of the recording so far, in GPS seconds
        self._site: Site | None = None
        self._arcs = ArcCutter(system)
        self._adjustment = Adjustment(folder, system)

    @property
    def given_m(self) -> Position | None:
        return self.state.settings.phase_centre_m

    @property
    def has_epochs(self) -> bool:
        return self._adjustment.hours > 0

    def add(self, stretch: Stretch, products: PreciseProducts) -> None:
        """Raises InputError if a product is missing."""
        all_s = stretch.measured.time_s
        self.last_s = float(all_s[-1])
        orbits, clocks = products.orbits(all_s), products.clocks(all_s, self.system)
        interval_s = max(interval_of_s(clocks), SHORTEST_INTERVAL_S)
        epochs = stretch.measured.epochs(_at_multiples(all_s, interval_s))
        if not len(time_s := epochs.time_s):
            return
        interval_s = max(interval_s, usual_interval_s(np.diff(time_s).tolist() or [interval_s]))
        settings = stretch.states[0][1].settings
        measured = ionosphere_free(epochs, self.chosen, settings.delays)
        offsets_m = self._antenna_offsets_m(products, time_s, measured)
        sent = emission(orbits, clocks, offsets_m, sun_m(time_s), epochs.week, epochs.tow_s, measured.code_m)
        is_beyond = np.isfinite(measured.code_m).any(axis=1) & np.isnan(sent.clock_m).all(axis=1)
        self.beyond_products += int(is_beyond.sum())
        self._site = self._site or locate(sent, measured.code_m)
        if not self._site:
            return
        model = modelled(sent, self._site, solid_tide_m(self._site.position_m, time_s))
        used = self._usable(time_s, measured, model, settings.mask_deg)
        rows = used.sum(axis=1) > 0
        self.too_few_satellites += int((~rows & ~is_beyond).sum())
        if not rows.any():
            return
        is_used = used.any(axis=0) & (self.system == SYSTEM_OF_COLUMN)
        self.satellites |= {SATELLITES[place] for place in np.flatnonzero(is_used)}
        measured = measured.epochs(rows)
        model = Modelled(*(field[rows] for field in model))
        self._adjustment.add(
            self._arcs.cut(time_s[rows], interval_s, measured, model, used[rows]), interval_s
        )
        for since_s, state in stretch.states:
            self.history.add_state(since_s, since_s, state)

    def solve(self) -> SessionResult:
        """A given position sets the level, as it does for every other time.

        The phases are held to it only if they agree with it. They see an error of centimetres, which is
        nothing to the level, and would put it into the frequency.
        """
        assert self._site
        hourly = list(self._adjustment.hourly_offsets())
        for _ in range(1 + _REWEIGHTINGS):
            adjusted = self._adjustment.solve()
        span_s = float(adjusted.time_s[-1] - adjusted.time_s[0])
        covariance_m2 = adjusted.covariance_m2 * max(adjusted.phase_misfit, 1.0) ** 2
        measured = Estimate.of(self._site.position_m + adjusted.offset_m, covariance_m2, span_s)
        measured = measured.widened(_UNMODELLED_M)
        has_moved = _has_moved(hourly, as_position(adjusted.offset_m))
        is_one_place = not has_moved and adjusted.phase_misfit <= _MAX_PHASE_MISFIT
        if not self.given_m:
            return SessionResult(adjusted, measured, False, is_one_place)
        is_held = not measured.excludes(self.given_m, 0.0, _AGREEING_SIGMAS)
        held = Held(np.subtract(self.given_m, self._site.position_m), for_phases=is_held)
        return SessionResult(self._adjustment.solve(held), measured, is_held, is_one_place)

    def _antenna_offsets_m(
        self, products: PreciseProducts, time_s: Floats, measured: IonosphereFree
    ) -> Floats:
        middle_s = float(time_s[len(time_s) // 2])
        antennas = products.antennas(middle_s)
        offsets_m = antenna_offsets_m(antennas, self.chosen)
        is_seen, is_known = np.isfinite(measured.code_m).any(axis=0), np.isfinite(offsets_m[:, 0])
        of_system = self.system == SYSTEM_OF_COLUMN
        if not (is_known & of_system).any():
            raise products.missing_antennas(middle_s)
        self.without_antenna |= {SATELLITES[place] for place in np.flatnonzero(is_seen & ~is_known)}
        for place in np.flatnonzero(is_seen & is_known & of_system):
            model = antennas[SATELLITES[place]].model
            if model and products.antenna_model and model != products.antenna_model:
                self.antenna_models.add((model, products.antenna_model))
        return offsets_m

    def _usable(self, time_s: Floats, measured: IonosphereFree, model: Modelled, mask_deg: float) -> Bools:
        is_high = model.sin_elevation >= np.sin(np.radians(max(mask_deg, _LOWEST_MASK_DEG)))
        miss_m = np.where(is_high & np.isfinite(measured.phase_m), measured.code_m - model.range_m, np.nan)
        used: Bools = np.abs(less_system_medians(miss_m)) < _MAX_CODE_MISS_M
        used[used.sum(axis=1) < _MIN_SATELLITES] = False
        # The other system bridges a short loss of the one that sets the level, but cannot stand in for it.
        hours = np.array([hour_of(each_s) for each_s in time_s.tolist()])
        used[~np.isin(hours, hours[used[:, self.system == SYSTEM_OF_COLUMN].any(axis=1)])] = False
        return used


def _has_moved(hourly: list[Estimate], overall_m: Position) -> bool:
    is_off = [hour.excludes(overall_m, _MOVED_FOR_TWO_HOURS_M) for hour in hourly]
    is_far_off = [hour.excludes(overall_m, _MOVED_FOR_ONE_HOUR_M) for hour in hourly]
    return any(is_far_off) or any(first and second for first, second in pairwise(is_off))


def _at_multiples(time_s: Floats, interval_s: float) -> Ints:
    """The rows of the epochs that the products' clocks have. Where the tags miss those, the next ones."""
    late_s = (time_s + TAG_LEAD_S) % interval_s
    return np.flatnonzero(late_s < SHORTEST_INTERVAL_S)
