"""A point and how well it is known. Estimates from separate stretches of data add up by their information."""

import math

import numpy as np
from msgspec import Struct

from triblue.geometry.site import Position, as_position
from triblue_drivers.arrays import Floats

# Of the distance, measured along its own direction. Chance gives more once in a million, if sigmas are true.
_APART_SIGMAS = 5.5


class Estimate(Struct, frozen=True):
    point_m: Position  # Earth-fixed: a position, or the vector between two
    covariance_m2: tuple[Position, Position, Position]
    span_s: float  # of the data behind it

    def __post_init__(self) -> None:
        finite = np.isfinite([self.point_m, *self.covariance_m2]).all()
        if not finite or np.linalg.eigvalsh(self.covariance_m2)[0] <= 0:
            raise ValueError("the estimate of a position is damaged")

    @classmethod
    def of(cls, point_m: Floats | Position, covariance_m2: Floats, span_s: float) -> "Estimate":
        first, second, third = map(as_position, (covariance_m2 + covariance_m2.T) / 2)
        return cls(as_position(np.asarray(point_m)), (first, second, third), span_s)

    @property
    def sigma_m(self) -> float:
        """The RMS of the distance from the truth."""
        return math.sqrt(np.trace(self.covariance_m2))

    def weighted(self, weight: float) -> "Estimate":
        return Estimate.of(self.point_m, np.array(self.covariance_m2) / weight, self.span_s)

    def widened(self, sigma_m: float) -> "Estimate":
        """With a further error of this size in three dimensions, which no averaging takes out."""
        return Estimate.of(self.point_m, self.covariance_m2 + np.eye(3) * sigma_m**2 / 3, self.span_s)

    def of_other_point(self, point_m: Position) -> "Estimate":
        """How well this estimate shows another point to be right, such as a header's."""
        apart_m = np.subtract(point_m, self.point_m)
        return Estimate.of(point_m, self.covariance_m2 + np.outer(apart_m, apart_m), self.span_s)

    def shifted(self, vector: "Estimate") -> "Estimate":
        covariance_m2 = np.add(self.covariance_m2, vector.covariance_m2)
        return Estimate.of(np.add(self.point_m, vector.point_m), covariance_m2, self.span_s)

    def joined(self, other: "Estimate | None") -> "Estimate":
        if other is None:
            return self
        own_m2 = np.array(self.covariance_m2)
        gain = np.linalg.solve(own_m2 + other.covariance_m2, own_m2).T
        point_m = self.point_m + gain @ np.subtract(other.point_m, self.point_m)
        return Estimate.of(point_m, gain @ other.covariance_m2, self.span_s + other.span_s)

    def excludes(self, other: "Estimate | Position", floor_m: float, sigmas: float = _APART_SIGMAS) -> bool:
        """Whether the two are further apart than chance and a tolerance of `floor_m` together allow."""
        covariance_m2 = np.array(self.covariance_m2)
        if isinstance(other, Estimate):
            covariance_m2 += other.covariance_m2
            other = other.point_m
        apart_m = np.subtract(other, self.point_m)
        distance_m = math.hypot(*apart_m)
        if distance_m <= floor_m:
            return False
        sigma_m = math.sqrt(apart_m @ covariance_m2 @ apart_m) / distance_m
        return distance_m > math.hypot(floor_m, sigmas * sigma_m)
