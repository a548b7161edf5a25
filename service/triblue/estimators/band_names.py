# ruff: noqa
from triblue.estimators.bands import frequency_hz as frequency_hz  # noqa: F401, PLC0414  # FORWARD
