"""The clock by which the history ages. It follows no step of the host's clock."""

import time

_UNIX_LESS_MONOTONIC_S = time.time() - time.monotonic()


def steady_s() -> float:
    return time.monotonic() + _UNIX_LESS_MONOTONIC_S
