"""How a subscriber tells a played file from the receiver whose name it has."""

from msgspec import Struct


class Playback(Struct):
    """Part of the status of a played file, and of a link that has one as a side."""

    playback_id: int = 0  # 0 if it is not played. It differs with each playing
