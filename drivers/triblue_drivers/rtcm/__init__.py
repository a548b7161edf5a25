"""RTCM 3: MSM4 to MSM7, ephemerides, the station's position and its receiver.

Specification: RTCM 10403.3.
"""

from triblue_drivers.lazy import lazy_class
from triblue_drivers.rtcm import framing
from triblue_drivers.stream.protocol import WireProtocol

_DECODER = lazy_class(f"{__name__}.decoder", "RtcmDecoder")

PROTOCOLS = (
    WireProtocol(
        name="rtcm3",
        sync=framing.SYNC,
        measure=framing.measure,
        decoder=_DECODER,
        measurement_messages="RTCM MSM7 (1077, 1097 and so on)",
        may_be_relayed=True,
    ),
)
