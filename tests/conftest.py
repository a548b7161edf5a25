import gc
import os

import pytest
from hypothesis import settings

from tests.support import data
from tests.support.data import ABSENT, HOW_TO_GET, whole_set_is_present
from triblue_drivers import gnsstime

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")
gc.set_threshold(20_000)  # as the command does

# These take a minute or more each, so they must not be the last to start.
LONG = (
    "test_every_recording.py",
    "test_first_day.py",
    "test_campaign.py",
    "test_demo.py",
    "test_live.py",
    "test_counter.py",
    "test_set_up.py",
)


def pytest_collection_modifyitems(items):
    """By name and not by folder, so that files which wait run beside files which compute."""
    items.sort(key=lambda item: (item.path.name not in LONG, item.path.name))


@pytest.hookimpl(wrapper=True)
def pytest_runtestloop():
    """Or each full collection of garbage walks through all the tests and all that they import."""
    gc.freeze()
    try:
        return (yield)
    finally:
        gc.unfreeze()


@pytest.fixture(autouse=True)
def own_leap_table(monkeypatch):
    """A leap second that one test's receiver announces would otherwise hold for the whole process."""
    monkeypatch.setattr(gnsstime, "LEAP_TABLE", gnsstime.LeapTable())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI everything is installed, so a skip there means that something went unchecked."""
    report = yield
    if report.skipped and _lacks_data(report):
        # pytest lists skips of one place and one reason on one line.
        report.longrepr = (data.__file__, 1, f"{ABSENT}. {HOW_TO_GET}")
    elif report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report


def _lacks_data(report):
    """Someone with only the clone has no recordings, or only the public ones."""
    return ABSENT in str(report.longrepr) and not whole_set_is_present()
