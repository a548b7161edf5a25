from functools import partial

import pytest

from tests.support.dashboard import Served, chromium
from tests.support.programs import Mosquitto


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def served(tmp_path, broker):
    with Served(tmp_path, "dashboard", "--broker", broker.url) as running:
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture
def give(broker, served):
    return partial(served.give, broker)


@pytest.fixture(scope="module")
def shared_browser():
    """Not for the session: while Playwright runs, no other test in the process can run an event loop."""
    with chromium() as running:
        yield running


@pytest.fixture
def browser(shared_browser):
    """A page that stayed open would go on polling and drawing."""
    shared = set(shared_browser.contexts)
    yield shared_browser
    for context in set(shared_browser.contexts) - shared:
        context.close()
