"""Multipath and time from GNSS recordings, for notebooks and scripts. docs/python.md describes it.

The names here are the public surface. Modules below this package may change between releases.
"""

from typing import TYPE_CHECKING

from triblue_drivers.errors import InputError
from triblue_drivers.lazy import lazy_exports

if TYPE_CHECKING:
    from triblue.api.analysis import analyze
    from triblue.api.comparison import compare
    from triblue.api.lab_clock import clock
    from triblue.api.messages import replay
    from triblue.api.stability import adev, tdev
    from triblue.api.tracks import read_cggtts
    from triblue.estimators.blue import blue

__all__ = ["InputError", "adev", "analyze", "blue", "clock", "compare", "read_cggtts", "replay", "tdev"]

# Imported on first use, so that `triblue --help` does not wait for numpy.
__getattr__ = lazy_exports(
    __name__,
    __all__,
    (
        "estimators.blue",
        "api.stability",
        "api.tracks",
        "api.messages",
        "api.analysis",
        "api.comparison",
        "api.lab_clock",
    ),
)


def __dir__() -> list[str]:
    """So that a notebook completes the names that have not been imported yet."""
    return __all__
