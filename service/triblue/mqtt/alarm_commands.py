"""The owner's side of a `command` topic."""

import logging
from collections.abc import Callable

import msgspec

from triblue.mqtt.session import Received
from triblue.payloads.events import AlarmCommand
from triblue_drivers.errors import InputError

MAX_COMMAND_BYTES = 4096

log = logging.getLogger(__name__)


def handle_command(owner: str, received: Received, act: Callable[[AlarmCommand], None]) -> None:
    """Logs what it ignores. A retained command is an old one, which the broker repeats at every connect."""
    if received.retained:
        log.warning("%s: ignored a retained command: publish commands without the retain flag", owner)
    elif len(received.payload) > MAX_COMMAND_BYTES:
        log.warning("%s: ignored a command over the limit of %d bytes", owner, MAX_COMMAND_BYTES)
    elif received.payload:
        try:
            act(msgspec.json.decode(received.payload, type=AlarmCommand))
        except (ValueError, RecursionError, InputError) as error:
            log.warning("%s: ignored a command: %s", owner, error)
