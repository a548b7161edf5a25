"""Hands each NovAtel log that triblue uses to its decoder."""

from collections.abc import Callable
from functools import partial

from triblue_drivers.navbits.collector import NavigationCollector
from triblue_drivers.novatel import measurements
from triblue_drivers.novatel.log import Log, read_log
from triblue_drivers.novatel.navigation import NavigationDecoder
from triblue_drivers.novatel.receiver_state import (
    SMOOTHING,
    decode_position,
    decode_smoothing,
    decode_version,
)
from triblue_drivers.novatel.rf import rf_report
from triblue_drivers.stream.protocol import WHILE_IT_RECURS_S, FixReporter, FrameDecoder, StreamContext
from triblue_drivers.stream.rf import RfReporter


class NovatelDecoder(FrameDecoder):
    def __init__(self, context: StreamContext) -> None:
        self._context = context
        self._rf = RfReporter(context)
        navigation = NavigationCollector(context)
        self._by_log: dict[str, Callable[[Log], None]] = {
            **dict.fromkeys(measurements.LOGS, measurements.RangeDecoder(context, navigation).decode),
            **NavigationDecoder(context, navigation).by_log,
            **dict.fromkeys(("BESTXYZ", "BESTPOS"), partial(decode_position, fixes=FixReporter(context))),
            **dict.fromkeys(SMOOTHING, partial(decode_smoothing, context=context)),
            "VERSION": partial(decode_version, context=context),
        }

    def decode(self, frame: bytes) -> None:
        if log := read_log(frame):
            if frame.startswith(b"<") and log.name not in (*SMOOTHING, "VERSION"):
                self._context.notice(
                    "abbreviated ASCII logs have no checksum, so a damaged digit can pass for a measurement: "
                    "log in binary (RANGEB for RANGE, and so on)",
                    WHILE_IT_RECURS_S,
                )
            if log.time:
                log = log._replace(time=self._context.weeks.corrected(log.time))
            self._by_log[log.name](log)
            # Other logs may carry the status of the time at which they were first made.
            if log.name in measurements.LOGS and log.receiver_status is not None:
                self._rf.add("status", rf_report(log.receiver_status))
