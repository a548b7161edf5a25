import pytest

from triblue_drivers import reading
from triblue_drivers.control import identify


@pytest.fixture(autouse=True)
def brief_waits(monkeypatch):
    """Only waits for nothing are shortened. Those for a reply stay, for the sake of a loaded machine."""
    monkeypatch.setattr(identify, "LISTEN_S", 0.2)
    monkeypatch.setattr(reading, "QUIET_S", 0.5)
    monkeypatch.setattr(reading, "EXPLAIN_AFTER_S", 1.0)
