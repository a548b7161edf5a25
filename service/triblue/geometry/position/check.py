"""Whether the measurements bear out a position that someone gave."""

from msgspec import Struct

from triblue.geometry.site import Position, position_text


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
