"""What a receiver's pipeline keeps across a restart."""

from typing import Any

import msgspec

from triblue.alarms.receiver_alarms import ReceiverAlarmsState
from triblue.alarms.site_change import StoredSite
from triblue.cggtts.tracks.maker import StoredTracks
from triblue.estimators.blue.combination import StoredCombination
from triblue.estimators.multipath.sky_map import StoredSkyMap
from triblue.geometry.position.locator import StoredStation
from triblue.geometry.sky import StoredSky
from triblue.pipeline.clock_stage import StoredClock
from triblue.pipeline.doubts import StoredDoubts
from triblue.pipeline.multipath_stage import StoredMultipath
from triblue.timing.delay_steps import StoredDelaySteps
from triblue_drivers.gnsstime import GpsTime, LeapSecond


class StoredPipeline(msgspec.Struct):
    """It is part of the state file, whose version covers it."""

    alarms: ReceiverAlarmsState | None = None
    sky: StoredSky | None = None
    station: StoredStation | None = None
    multipath: StoredMultipath | None = None
    sky_map: StoredSkyMap | None = None
    combination: StoredCombination | None = None
    tracks: StoredTracks | None = None
    clock: StoredClock | None = None
    site: StoredSite | None = None
    doubts: StoredDoubts | None = None
    last_epoch: GpsTime | None = None
    leap_second: LeapSecond | None = None  # the latest that the receiver told of
    told_advance_ns: float | None = None  # of the receiver's pulse, which it tells only when asked
    delay_steps: StoredDelaySteps | None = None
    exchanges: int = 0  # how often another receiver has taken this place

    @classmethod
    def of(cls, stored: dict[str, Any] | None) -> "StoredPipeline":
        try:
            return msgspec.convert(stored or {}, cls)
        except msgspec.ValidationError as error:
            raise ValueError(str(error)) from None
