# ruff: noqa
from triblue.pipeline.receiver import StoredPipeline as StoredPipeline  # noqa: F401, PLC0414  # FORWARD
