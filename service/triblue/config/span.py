"""`--from` and `--to`, as people write them."""

import math
import re
from datetime import UTC, date, datetime, timedelta

from triblue.config.sense import day_problem
from triblue_drivers.errors import InputError
from triblue_drivers.files.span import Span

Moment = str | date | float  # a date, a time or an MJD

_MJD_ORIGIN = datetime(1858, 11, 17, tzinfo=UTC)


def parse_span(start: Moment | None, end: Moment | None) -> Span:
    """Times are UTC unless they say otherwise. A date or a whole MJD as the end includes that day."""
    span = Span(
        -math.inf if start is None else _unix_s(start, "--from", days_on=0),
        math.inf if end is None else _unix_s(end, "--to", days_on=1),
    )
    if span.start_s >= span.end_s:
        raise InputError(f"--to {end} is not after --from {start}")
    return span


def _unix_s(moment: Moment, flag: str, days_on: int) -> float:
    """`days_on` is added where a whole day is named."""
    text = str(moment).strip().upper()
    try:
        if mjd := re.fullmatch(r"(?:MJD ?)?([0-9]{5}(\.[0-9]*)?)", text):
            time, is_day = _MJD_ORIGIN + timedelta(float(mjd[1])), not mjd[2]
        else:
            time = datetime.fromisoformat(text.removesuffix("UTC").strip())
            time, is_day = time.replace(tzinfo=time.tzinfo or UTC), not re.search("[T ][0-9]", text)
    except ValueError:
        raise InputError(
            f"{flag} must be a date, a time or an MJD, such as 2024-05-03, 2024-05-03T12:00 or 60433, "
            f"not {text!r}"
        ) from None
    if problem := day_problem(time.date()):
        raise InputError(f"{flag} {text} {problem}")
    return (time + timedelta(days_on if is_day else 0)).timestamp()
