"""Whether the measurements bear out a position that someone gave.

Only the survey's running session can raise a contradiction, because the antenna may have moved, and its
position been entered anew, since the sessions before; unless the phases measured that move. Once
raised, it stands until all the data agrees.
"""

import math

from msgspec import Struct

from triblue.geometry.position.estimate import Estimate
from triblue.geometry.position.moves import MOVE_LIMITS
from triblue.geometry.site import Position, position_text
from triblue_drivers.gnsstime import HOUR_S

_RIGHT_M, _RIGHT_SIGMAS = 1.5, 3.0  # a contradiction ends within either of these
# A user's position is called good unless it is contradicted, so it is held to what the survey can show.
_WRONG_SIGMAS = 4.0
_LONG_SURVEY_S = 3 * HOUR_S  # a shorter one may not yet have found that the orbits are poor
# A position that nobody vouches for is confirmed if the survey puts it this near the truth, as an RMS.
# That is about as good as a day's survey itself, and costs up to 1.5 ns. It stays confirmed until the
# survey shows it to be further off than that.
_CONFIRMED_M = 0.5
_STEPS = 3  # of the survey, which must agree before the verdict changes


class Contradiction(Struct, frozen=True):
    given_m: Position
    measured_m: Position
    distance_m: float
    sigma_m: float

    @property
    def message(self) -> str:
        return (
            f"the position in use is {self.distance_m:.1f} m from where the measurements put the antenna, "
            f"which is {position_text(self.measured_m, 1)} give or take {self.sigma_m:.1f} m. Each metre can "
            "cost 3 ns: look for a typing error or a moved antenna, and measure it with `triblue survey`"
        )


class PositionCheck:
    def __init__(self, stored: Contradiction | None = None) -> None:
        self.contradiction = stored
        self._given_m = stored.given_m if stored else None
        self._steps_for = self._steps_against = 0
        self._has_fitted = False  # some step did not exclude it
        self.confirmed_m: Position | None = None

    def supports(self, given_m: Position, *, by_user: bool) -> bool:
        """A user's position need only fit the measurements. A receiver's or a file's must be shown right."""
        if given_m != self._given_m or self.contradiction:
            return False
        return self._has_fitted if by_user else given_m == self.confirmed_m

    def contradiction_of(self, given_m: Position) -> Contradiction | None:
        return self.contradiction if given_m == self._given_m else None

    def has_judged(self, given_m: Position) -> bool:
        return given_m == self._given_m and (self.contradiction is not None or self._steps_for >= _STEPS)

    def judge(
        self, given_m: Position, session: Estimate, estimate: Estimate, *, by_user: bool, was_moved: bool
    ) -> None:
        """Call it at each step of the survey. `was_moved`: the session began with a measured move."""
        if given_m != self._given_m:
            self._given_m, self.contradiction = given_m, None
            self._has_fitted = False
            self._steps_for = self._steps_against = 0
        if self.contradiction:
            wrong = estimate.excludes(given_m, MOVE_LIMITS.surveyed_m if by_user else _RIGHT_M, _RIGHT_SIGMAS)
        else:
            session = estimate if was_moved else session
            wrong = session.excludes(given_m, MOVE_LIMITS.entered_m, _WRONG_SIGMAS) or (
                by_user
                and estimate.span_s >= _LONG_SURVEY_S
                and estimate.excludes(given_m, MOVE_LIMITS.surveyed_m, _WRONG_SIGMAS)
                and session.excludes(given_m, MOVE_LIMITS.surveyed_m, _RIGHT_SIGMAS)
            )
        self._has_fitted |= not wrong
        if estimate.of_other_point(given_m).sigma_m <= _CONFIRMED_M:
            self.confirmed_m = given_m
        elif given_m == self.confirmed_m and estimate.excludes(given_m, _CONFIRMED_M, _RIGHT_SIGMAS):
            self.confirmed_m = None
        self._steps_against = self._steps_against + 1 if wrong else 0
        self._steps_for = 0 if wrong else self._steps_for + 1
        if wrong and (self.contradiction or self._steps_against >= _STEPS):
            distance_m = math.dist(given_m, estimate.point_m)
            self.contradiction = Contradiction(given_m, estimate.point_m, distance_m, estimate.sigma_m)
        elif self._steps_for >= _STEPS:
            self.contradiction = None
