"""Finding a part of stored state, any level of which may be absent or null."""

from typing import Any

Json = dict[str, Any]


def part(state: Json, *keys: str) -> Json:
    """The object under these keys, or an empty one that belongs nowhere."""
    for key in keys:
        state = state.get(key) or {}
    return state
