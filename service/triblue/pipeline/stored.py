"""What a pipeline keeps across a restart. It is part of the state file, whose version covers it."""

from typing import Any

import msgspec

from triblue.alarms.receiver_alarms import ReceiverAlarmsState
from triblue.cggtts.tracks.maker import StoredTracks
from triblue.estimators.blue.combination import StoredCombination
from triblue.estimators.multipath.sky_map import StoredSkyMap
from triblue.geometry.position.locator import StoredStation
from triblue.geometry.sky import StoredSky
from triblue.pipeline.multipath_stage import StoredMultipath


class StoredPipeline(msgspec.Struct):
    alarms: ReceiverAlarmsState | None = None
    sky: StoredSky | None = None
    station: StoredStation | None = None
    multipath: StoredMultipath | None = None
    sky_map: StoredSkyMap | None = None
    combination: StoredCombination | None = None
    tracks: StoredTracks | None = None

    @classmethod
    def of(cls, stored: dict[str, Any] | None) -> "StoredPipeline":
        try:
            return msgspec.convert(stored or {}, cls)
        except msgspec.ValidationError as error:
            raise ValueError(str(error)) from None
