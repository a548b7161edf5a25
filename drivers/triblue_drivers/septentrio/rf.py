"""What a Septentrio receiver says of its antenna, its gain, interference and spoofing."""

import struct

from triblue_drivers.events import AntennaState, RfPath, RfReport
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.stream.protocol import StreamContext
from triblue_drivers.stream.rf import RfReporter

_STATUS, _GAINS_AT = struct.Struct("<20x2I2B"), 32
_GAIN, _NO_GAIN = struct.Struct("<xb"), -128
_DRAWS_CURRENT, _OVERCURRENT = 0x02, 0x20
_RF_STATUS, _BANDS_AT = struct.Struct("<14x3B"), 20
_BAND_MODE = struct.Struct("<6xB")
_NOT_AUTHENTIC = 0x03  # the signals, or their messages
_INTERFERENCE_MODES = 2, 8  # cancelled, and not mitigated. A notch that someone has set is no finding
_AUTHENTICATION, _WORKING = struct.Struct("<14xH4x4Q"), 6


class RfDecoder:
    def __init__(self, context: StreamContext) -> None:
        self._reporter = RfReporter(context)

    def receiver_status(self, block: bytes) -> None:
        """An antenna that draws no current may be passive or fed by a splitter, so none is called open."""
        if len(block) < _GAINS_AT:
            return
        state, errors, count, size = _STATUS.unpack_from(block)
        antenna: AntennaState | None = "ok" if state & _DRAWS_CURRENT else None
        gains_db = [_GAIN.unpack_from(block, _GAINS_AT + at * size)[0] for at in range(count)]
        paths = tuple(RfPath(gain_db=None if gain_db == _NO_GAIN else gain_db) for gain_db in gains_db)
        report = RfReport(antenna="short" if errors & _OVERCURRENT else antenna, paths=paths)
        self._reporter.add("ReceiverStatus", report)

    def rf_status(self, block: bytes, _: GpsTime | None) -> None:
        count, size, flags = _RF_STATUS.unpack_from(block)
        modes = [_BAND_MODE.unpack_from(block, _BANDS_AT + at * size)[0] & 15 for at in range(count)]
        jamming = any(mode in _INTERFERENCE_MODES for mode in modes)
        self._reporter.add("RFStatus", RfReport(jamming=jamming, spoofing=bool(flags & _NOT_AUTHENTIC)))

    def authentication(self, block: bytes, _: GpsTime | None) -> None:
        """GALAuthStatus. A satellite that has a result and is not authentic has failed."""
        status, galileo, galileo_authentic, gps, gps_authentic = _AUTHENTICATION.unpack_from(block)
        failed = bool(galileo & ~galileo_authentic or gps & ~gps_authentic)
        self._reporter.add("GALAuthStatus", RfReport(spoofing=failed if status & 7 == _WORKING else None))
