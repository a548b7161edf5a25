import pytest

from tests.support.daemon import Listener, Terminal
from tests.support.programs import Mosquitto


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def listener(tmp_path, broker):
    with Listener(tmp_path, broker.port) as running:
        yield running


@pytest.fixture
def port(tmp_path):
    with Terminal(tmp_path / "port") as plugged:
        yield plugged
