# ruff: noqa
from triblue.pipeline.epoch_messages import nanoseconds as nanoseconds  # noqa: F401, PLC0414  # FORWARD
