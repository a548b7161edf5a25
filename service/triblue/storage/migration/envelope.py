"""Before version 3, the links and the notifications stood under a key `state`, beside the version."""

from typing import Any


def unwrapped(document: dict[str, Any], version: int) -> Any:
    return document.get("state", document) if version < 3 else document
