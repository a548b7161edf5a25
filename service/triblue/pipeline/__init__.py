"""One receiver's events in, messages out. Synchronous and free of I/O: the same for a port and for a file."""

from triblue.pipeline.receiver import Pipeline

__all__ = ["Pipeline"]
