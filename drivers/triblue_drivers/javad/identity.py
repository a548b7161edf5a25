"""What the parameters and replies in a GREIS stream tell of the receiver."""

import re

from triblue_drivers.javad.firmware import Firmware
from triblue_drivers.stream.protocol import StreamContext

_IDENTITY = {
    "firmware": re.compile(r'rcv/ver/main="?([^"]+)'),
    "model": re.compile(r'(?:rcv/model="?|/par=\{rcv=\{\w+,|^RLOGF JPS (?=[\w-]+ Receiver))([\w-]+)'),
    "serial_number": re.compile(r'rcv/sn="?([^",]+)'),
}
# In the list of all parameters, /par/raw/time is a pair: the reference time and how it is followed.
_STEERED = re.compile(r'raw/time/sync="?steady|\{\w+,steady\}|osc/mode="?(?:locked|tied)')
_EXTERNAL = re.compile(r'frq/in/status="?locked')


def describe_receiver(text: str, context: StreamContext, firmware: Firmware) -> None:
    for field, pattern in _IDENTITY.items():
        if (match := pattern.search(text)) and match[1].isprintable():
            context.describe(protocol="greis", **{field: match[1].strip()})
            if field == "firmware":
                firmware.tell_version(match[1])
    if _STEERED.search(text):
        context.describe(protocol="greis", clock="steered")
    elif _EXTERNAL.search(text) and context.info.clock is None:
        context.describe(protocol="greis", clock="external")
