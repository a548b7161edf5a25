# ruff: noqa
from triblue.alarms.board import Finding as Finding  # noqa: F401, PLC0414  # FORWARD
