"""Where the antenna is, and how that is known.

In order: the config; a coordinate that the receiver or the file was given; our own survey, once it is good;
the average of the receiver's fixes; our own survey as it is. The survey always runs, and checks the rest.
"""

import math
from functools import lru_cache
from typing import Literal

from msgspec import Struct

from triblue.estimators.arcs.tracker import Arcs
from triblue.geometry.position.absolute import AbsoluteSurvey, Move, StoredSurvey
from triblue.geometry.position.average import MeanPosition, PositionAverage
from triblue.geometry.position.check import Contradiction, PositionCheck
from triblue.geometry.position.code_solution import Fix
from triblue.geometry.position.estimate import Estimate
from triblue.geometry.position.moves import MOVE_LIMITS
from triblue.geometry.site import Position, Site
from triblue.geometry.sky import Sky
from triblue_drivers.earth import Vector, above_marker, on_earth
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition

PositionSource = Literal["config", "receiver", "code_solution"]  # the last is our own survey

_RECEIVER_SIGMA_M = 5.0  # of a receiver's own fix
_GOOD_SIGMA_M = 1.0  # a survey this good is better than any average of those
GIVEN_SIGMA_M = 0.05  # of the user's position, per axis, until the survey speaks against it


class StoredStation(Struct):
    receiver: MeanPosition
    survey: StoredSurvey | None = None
    contradiction: Contradiction | None = None


class StationLocator:
    """Its public attributes are for reading."""

    def __init__(
        self,
        configured: Position | None,
        stored: StoredStation | None = None,
        antenna_offset_m: Vector = (0.0, 0.0, 0.0),
    ) -> None:
        """`configured` is the phase centre. The offset leads there from an entered coordinate."""
        stored = stored or StoredStation(MeanPosition())
        self.position_m = configured
        self.source: PositionSource | None = "config" if configured else None
        self.surveyed = configured is not None  # someone entered the coordinate; it is no estimate
        self.header_m: Position | None = None  # the coordinate that the receiver or the file was given
        self._entered_m: Position | None = None  # the same without the antenna's offset
        self._antenna_offset_m = antenna_offset_m
        self._receiver = PositionAverage(stored.receiver)
        self._survey = AbsoluteSurvey(stored.survey)
        self._check = PositionCheck(stored.contradiction)
        self._survey_is_good = False
        self._now_s = -math.inf

    @property
    def measured(self) -> Estimate | None:
        """Our own survey, whatever position is in use."""
        return self._survey.estimate

    @property
    def moves(self) -> list[Move]:
        """The latest that the survey has seen in this run."""
        return list(self._survey.moves)

    @property
    def contradiction(self) -> Contradiction | None:
        """Set while the measurements contradict a position that someone entered. That stays in use."""
        return self._check.contradiction_of(self.position_m) if self.surveyed and self.position_m else None

    @property
    def checked(self) -> bool:
        """Whether the measurements have had their say on the position in use."""
        return self.position_m is not None and (not self.surveyed or self._check.has_judged(self.position_m))

    @property
    def confirmed(self) -> bool:
        """Whether the position in use is known to be right."""
        if not (self.surveyed and self.position_m):
            return False
        return self._check.supports(self.position_m, by_user=self.source == "config")

    @property
    def east_sigma_m(self) -> float:
        """How far to the east the position in use may be off, which biases a frequency. NaN if unknown."""
        if self.position_m is None:
            return math.nan
        return _east_sigma_m(self.position_m, self.measured, self.source == "config")

    @property
    def confirmed_m(self) -> Position | None:
        """The coordinate of a receiver or a file that stands confirmed, by this run or an earlier one."""
        return self._check.confirmed_m

    def trust(self, confirmed_m: Position | None) -> None:
        """An earlier run confirmed this coordinate. It stays so until the survey speaks against it."""
        self._check.confirmed_m = confirmed_m

    def configure(self, position_m: Position | None, antenna_offset_m: Vector) -> None:
        """The user's phase centre from now on, if any, and the antenna's offset."""
        self._antenna_offset_m = antenna_offset_m
        if position_m or self.source == "config":
            self.position_m, self.source = position_m, "config" if position_m else None
            self.surveyed = position_m is not None
            self._decide()
        if self._entered_m:
            self.add(AntennaPosition(self._entered_m, fixed=True))

    def add(self, told: AntennaPosition) -> None:
        if not on_earth(told.ecef_m):
            return
        if told.fixed:
            self._entered_m = told.ecef_m
            self.header_m = above_marker(told.ecef_m, self._antenna_offset_m)
        elif self.source != "config":
            self._receiver.add(Fix(told.ecef_m, _RECEIVER_SIGMA_M), self._now_s)
        self._decide()

    def update(self, epoch: Epoch, sky: Sky, arcs: Arcs | None = None) -> None:
        """Cheap at most epochs. Without `arcs`, only the codes are used."""
        self._now_s, survey = epoch.time.total_s(), self._survey
        if survey.update(epoch, sky, arcs) and survey.session and survey.estimate:
            self._survey_is_good |= survey.estimate.sigma_m < _GOOD_SIGMA_M
            self._decide()
            if self.surveyed and self.position_m:
                self._check.judge(
                    self.position_m,
                    survey.session,
                    survey.estimate,
                    by_user=self.source == "config",
                    was_moved=survey.follows_measured_move,
                )

    def suspect_move(self) -> None:
        """The satellites' phases have stopped agreeing with each other, as they do when the antenna moves."""
        self._survey.hurry(self._now_s)

    def snapshot(self) -> StoredStation:
        return StoredStation(self._receiver.mean, self._survey.snapshot(), self._check.contradiction)

    def _decide(self) -> None:
        if self.source == "config":
            return
        measured = self._survey.estimate
        for told_m in self.header_m, None if self._survey_is_good else self._receiver.position_m:
            if told_m and not (measured and measured.excludes(told_m, MOVE_LIMITS.elsewhere_m)):
                self.position_m, self.source, self.surveyed = told_m, "receiver", told_m is self.header_m
                return
        self.position_m, self.source = (measured.point_m, "code_solution") if measured else (None, None)
        self.surveyed = False


@lru_cache(maxsize=128)
def _east_sigma_m(position_m: Position, measured: Estimate | None, by_user: bool) -> float:
    if measured is None:
        return GIVEN_SIGMA_M if by_user else _RECEIVER_SIGMA_M
    site = Site(position_m)
    off_m = abs(float(site.offset_m(measured.point_m)[0]))
    sigma_m = math.sqrt(site.axes[0] @ measured.covariance_m2 @ site.axes[0])
    if by_user:
        return max(off_m, GIVEN_SIGMA_M) if off_m > 2 * sigma_m else GIVEN_SIGMA_M
    return math.hypot(off_m, sigma_m)
