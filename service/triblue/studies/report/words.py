"""Small phrases that several results share."""


def counted(count: int, noun: str) -> str:
    """Such as `1 track` and `2 tracks`."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
