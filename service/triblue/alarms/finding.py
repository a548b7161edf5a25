"""What a detector says about its condition at one instant."""

from typing import NamedTuple


class Finding(NamedTuple):
    present: bool | None  # None: there is nothing to judge by
    message: str
