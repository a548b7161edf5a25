"""Hands each UBX message that triblue uses to its decoder."""

from collections.abc import Callable
from functools import partial

from triblue_drivers.navbits.collector import NavigationCollector
from triblue_drivers.stream.protocol import FrameDecoder, StreamContext
from triblue_drivers.stream.rf import RfReporter
from triblue_drivers.ublox import rf, timing
from triblue_drivers.ublox.framing import CHECKSUM_BYTES, HEADER_BYTES
from triblue_drivers.ublox.measurements import RawxDecoder, refuse_legacy_raw
from triblue_drivers.ublox.navigation import decode_sfrbx
from triblue_drivers.ublox.receiver_state import Positions, decode_version


class UbxDecoder(FrameDecoder):
    def __init__(self, context: StreamContext) -> None:
        navigation, positions = NavigationCollector(context), Positions(context)
        rf_reporter = RfReporter(context)
        self._by_class_and_id: dict[bytes, Callable[[bytes], None]] = {
            b"\x02\x15": RawxDecoder(context, navigation).decode,
            b"\x02\x10": partial(refuse_legacy_raw, context=context),
            b"\x02\x13": partial(decode_sfrbx, navigation),
            b"\x01\x07": positions.pvt,
            b"\x01\x01": positions.ecef,
            b"\x01\x13": positions.precise_ecef,
            b"\x0d\x01": partial(timing.decode_time_pulse, context=context),
            b"\x01\x22": partial(timing.decode_clock, context=context),
            b"\x06\x31": partial(timing.decode_pulse_settings, context=context),
            b"\x06\x8b": partial(timing.decode_configuration_values, context=context),
            b"\x0a\x04": partial(decode_version, context=context),
            b"\x0a\x38": partial(rf.decode_rf, reporter=rf_reporter),
            b"\x0a\x09": partial(rf.decode_hardware, reporter=rf_reporter),
            b"\x27\x09": partial(rf.decode_signal_security, reporter=rf_reporter),
            b"\x01\x03": partial(rf.decode_navigation_status, reporter=rf_reporter),
        }

    def decode(self, frame: bytes) -> None:
        if decode := self._by_class_and_id.get(frame[2:4]):
            decode(frame[HEADER_BYTES:-CHECKSUM_BYTES])
