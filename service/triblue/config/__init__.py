"""The TOML config file: reading it, and checking it for sense."""

from triblue.config.loading import load_config

__all__ = ["load_config"]
