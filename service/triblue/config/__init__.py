"""The TOML config file: reading it, and checking it for sense."""
