"""The set-up as COMMENT lines, in a header or in an event record. RINEX has no fields for it."""

import re
from collections.abc import Iterable

from triblue_drivers.events import RecordedSetup

NO_SETUP = RecordedSetup("")

LAB_CLOCK_COMMENT = "Time, code and phase are tied to the lab clock by a counter."
_PART = re.compile(r"triblue set-up ([0-9]+)/([0-9]+) (\S+)")
_PART_WIDTH = 37  # what a comment has left after "triblue set-up 100/100 "


def setup_comments(setup: RecordedSetup) -> list[str]:
    parts = setup.parts(_PART_WIDTH)
    comments = [f"triblue set-up {number}/{len(parts)} {part}" for number, part in enumerate(parts, start=1)]
    return [LAB_CLOCK_COMMENT, *comments] if setup.tied else comments


def says_tied(comments: Iterable[str]) -> bool:
    return LAB_CLOCK_COMMENT in map(str.strip, comments)


def setup_of(comments: list[str]) -> RecordedSetup:
    """NO_SETUP if they say nothing of it. Raises ValueError if a line is missing or out of place."""
    parts = [match for comment in comments if (match := _PART.fullmatch(comment.strip()))]
    for number, part in enumerate(parts, start=1):
        if (int(part[1]), int(part[2])) != (number, len(parts)):
            raise ValueError("the comments with the set-up are incomplete")
    return RecordedSetup.of_parts((part[3] for part in parts), tied=says_tied(comments))
