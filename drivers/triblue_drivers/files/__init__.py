"""Recordings and folders of them: their kind, unpacking and text."""

from typing import TYPE_CHECKING

from triblue_drivers.lazy import lazy_exports

if TYPE_CHECKING:
    from triblue_drivers.files.recording import Recording, file_kind, read_navigation

__all__ = ["Recording", "file_kind", "read_navigation"]

__getattr__ = lazy_exports(__name__, __all__, ("recording",))
