"""Before version 3, some state stood under a key `state`, and not beside its version."""

from typing import Any


def unwrapped(document: dict[str, Any], version: int) -> Any:
    return document.get("state", document) if version < 3 else document
