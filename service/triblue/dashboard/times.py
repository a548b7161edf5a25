"""The times in payloads as Unix seconds. Each raises ValueError or OverflowError for an impossible one."""

from datetime import UTC, datetime

from triblue.payloads.events import EventRecord
from triblue_drivers.gnsstime import GpsTime


def unix_s(iso_time: str) -> float:
    moment = datetime.fromisoformat(iso_time)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def data_time_s(event: EventRecord) -> float:
    """Where the event lies among the measurements. An alarm's `time` can be the host's, which may differ."""
    if event.gps_week is None or event.gps_tow_s is None:
        return unix_s(event.time)
    return GpsTime(event.gps_week, event.gps_tow_s).unix_s()
