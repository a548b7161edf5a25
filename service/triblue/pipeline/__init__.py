"""One receiver's events in, messages out. Synchronous and free of I/O: the same for a port and for a file."""

from typing import TYPE_CHECKING

from triblue_drivers.lazy import lazy_exports

if TYPE_CHECKING:
    from triblue.pipeline.receiver import Pipeline

__all__ = ["Pipeline"]

# Imported on first use, so that a reader who needs only the front end does not wait for the rest.
__getattr__ = lazy_exports(__name__, __all__, ("receiver",))
