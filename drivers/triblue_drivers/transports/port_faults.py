# ruff: noqa
from triblue_drivers.transports.devices import misnamed as misnamed  # noqa: F401, PLC0414  # FORWARD
