"""The TOML config file: reading it, and checking it for sense."""

from typing import TYPE_CHECKING

from triblue_drivers.lazy import lazy_exports

if TYPE_CHECKING:
    from triblue.config.loading import load_config

__all__ = ["load_config"]

# Imported on first use: every command checks its flags with `sense`, and few read a config.
__getattr__ = lazy_exports(__name__, __all__, ("loading",))
