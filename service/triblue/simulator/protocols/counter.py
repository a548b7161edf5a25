"""A counter's reading as a TAPR TICC sends it, and as OpenTTP logs it."""

from triblue_drivers.gnsstime import DAY_S, GPS_ORIGIN_MJD, GPS_ORIGIN_UNIX_S, GpsTime


def ticc_line(reading_ns: float) -> bytes:
    return f"{_seconds(reading_ns)} TI(A->B)\r\n".encode()


def log_line(pulse: GpsTime, reading_ns: float) -> tuple[str, bytes]:
    """The name of the day's log, and the line for it."""
    days, second = divmod(round(pulse.unix_s()) - GPS_ORIGIN_UNIX_S, DAY_S)
    line = f"{second // 3600:02d}:{second // 60 % 60:02d}:{second % 60:02d} {_seconds(reading_ns)}\n"
    return f"{GPS_ORIGIN_MJD + days}.tic", line.encode()


def _seconds(reading_ns: float) -> str:
    """If the receiver's pulse comes first, the counter runs until its next one."""
    return f"{reading_ns * 1e-9 % 1:.12f}"
