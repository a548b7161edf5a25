"""What the history has of a source, for when its messages do not say: after a restart, or of a past time."""

from msgspec import Struct, json

from triblue.dashboard import headline
from triblue.dashboard.headline import Headline
from triblue.dashboard.history.database import Database
from triblue.dashboard.history.queries import Window, rows
from triblue.dashboard.history.records import STEPS_S

_WITH_HEADLINE = ("clock", "cggtts", "epoch", "track")
# A point that age has thinned still speaks for the time after it, but none speaks for a time in a gap.
_MAX_AGE_S = 1.5 * STEPS_S[-1]


class Stored(Struct):
    topics: list[str] = []
    newest_s: float | None = None
    headlines: dict[str, Headline] = {}  # the newest, by topic


def stored(database: Database, source: str) -> Stored:
    topics = [series.removeprefix(f"{source}/") for series in database.series(source)]
    newest_s = database.newest_s(source)
    windows = [Window(source=source, topic=topic, end_s=newest_s, span_s=_MAX_AGE_S) for topic in topics]
    headlines = {window.topic: last for window in windows if (last := _last_headline(database, window))}
    return Stored(topics, newest_s, headlines)


def headline_at(database: Database, window: Window) -> bytes:
    """JSON: of the last point up to the window's end, or null."""
    moment = Window(source=window.source, topic=window.topic, end_s=window.end_s, span_s=_MAX_AGE_S)
    return json.encode(_last_headline(database, moment))


def _last_headline(database: Database, window: Window) -> Headline | None:
    if window.head not in _WITH_HEADLINE or not (frame := list(rows(database, window, 0, limit=1))):
        return None
    return headline.of_rows(window.topic, {key: values for _, key, values in frame}, frame[0][0])
