"""Results are rounded to keep them short, and an unknown one is null."""

import math


def rounded(value: float | None, decimals: int = 3) -> float | None:
    steps_per_unit = 10.0**decimals
    if value is None or not math.isfinite(steps := value * steps_per_unit):
        return None
    return round(steps) / steps_per_unit  # quicker than `round(value, decimals)`
