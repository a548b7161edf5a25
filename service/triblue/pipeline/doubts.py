"""Takes `lab_clock` from the times and tracks of a system whose time is in doubt."""

import math
from collections.abc import Sequence

from msgspec import Struct, field
from msgspec.structs import replace

from triblue.alarms.system_time import TRACK_LIMITS, StoredDifferences, SystemOffset, SystemTimeWatch
from triblue.cggtts.cells import track_start_unix_s
from triblue.cggtts.evidence import judged_track
from triblue.cggtts.tracks.maker import TrackMaker
from triblue.geometry.site import Position
from triblue.payloads.measurements import Clock
from triblue.payloads.tracks import Track
from triblue.pipeline.epoch_messages import SatelliteColumns
from triblue.pipeline.front_end import TrackedEpoch
from triblue.timing.receiver_clock import receiver_clock
from triblue.timing.verdict import system_time_caveat
from triblue_drivers.gnsstime import TAG_LEAD_S

_TRACK_SIGMA_NS = 1.0  # of one satellite's track
_QUIET_SIGMA_NS = 1.4  # up to this, a system's sigma hardly widens the limit
_SCATTER_SATELLITES, _SCATTER_MARGIN = 4, 2.0  # few satellites may agree by chance


class StoredDoubts(Struct):
    differences: StoredDifferences = field(default_factory=dict)
    doubted_unix_s: dict[str, float] = field(default_factory=dict)  # when each system was last in doubt


class Doubts:
    """`watch` is for reading. A pipeline that tells no clocks judges the systems `by_tracks`."""

    def __init__(self, stored: StoredDoubts | None, mask_deg: float, *, by_tracks: bool) -> None:
        stored, self._mask_deg = stored or StoredDoubts(), mask_deg
        self._by_tracks, self._doubted_unix_s = by_tracks, dict(stored.doubted_unix_s)
        differences = stored.differences
        self.watch = SystemTimeWatch(differences, TRACK_LIMITS) if by_tracks else SystemTimeWatch(differences)

    def judge_clocks(
        self, tracked: TrackedEpoch, clocks: list[Clock], satellites: SatelliteColumns, calibration: str
    ) -> tuple[TrackedEpoch, list[Clock]]:
        """The epoch and its clocks, with any doubt added. `calibration` changes with the delays."""
        offsets = [
            self._by_scatter(offset, satellites)
            for clock in clocks
            if (offset := SystemOffset.of(clock, calibration))
        ]
        if position_m := tracked.location.position_m:
            own_clock = tracked.evidence.clock is None
            self.watch.update(tracked.epoch.time.total_s(), offsets, position_m, own_clock=own_clock)
        if not self.watch.in_doubt:
            return tracked, clocks
        evidence, judged = replace(tracked.evidence, systems_in_doubt=self.watch.in_doubt), []
        for clock in clocks:
            doubt = system_time_caveat(evidence, clock.system)
            caveats = "; ".join(filter(None, (clock.caveats, doubt)))
            judged.append(replace(clock, lab_clock=0, caveats=caveats) if doubt else clock)
        return tracked._replace(evidence=evidence), judged

    def note_epoch(self, tracked: TrackedEpoch) -> None:
        """Call for each epoch that the tracks get, after the tracks that it ended have been judged."""
        for system in tracked.evidence.systems_in_doubt:
            self._doubted_unix_s[system] = tracked.epoch.time.unix_s()

    def judge_tracks(
        self, tracks: Sequence[Track], maker: TrackMaker, position_m: Position | None
    ) -> list[Track]:
        """Of one slot. A track is in doubt if its system was at any of its epochs."""
        if not tracks:
            return []
        start_s = track_start_unix_s(tracks[0])
        if self._by_tracks and position_m:
            offsets = [offset for track in tracks if (offset := _offset_of(track, maker))]
            self.watch.update(start_s, offsets, position_m, own_clock=False)
            self._doubted_unix_s = dict.fromkeys(self.watch.in_doubt, start_s)
        judged = []
        for track in tracks:
            assert track.evidence
            doubted = self._doubted_unix_s.get(track.system, -math.inf) + TAG_LEAD_S >= start_s
            evidence = replace(track.evidence, systems_in_doubt=(track.system,) if doubted else ())
            judged.append(judged_track(track, evidence, maker.pair(track.system)))
        self._doubted_unix_s = {}
        return judged

    def snapshot(self) -> StoredDoubts:
        return StoredDoubts(self.watch.snapshot(), dict(self._doubted_unix_s))

    def _by_scatter(self, offset: SystemOffset, satellites: SatelliteColumns) -> SystemOffset:
        """Narrows a sigma that the satellites' scatter does not bear out.

        Where a pull parts the codes from the phases, it passes for a spike on every satellite. The sigma then
        grows with the pull, and would hide it.
        """
        if offset.sigma_ns <= _QUIET_SIGMA_NS:
            return offset
        misses_ns = [
            satellites.time_ns[at] - offset.time_ns
            for at in satellites.places[offset.system]
            if not satellites.reason[at] and satellites.elevation_deg[at] >= self._mask_deg
        ]
        if (count := len(misses_ns)) < _SCATTER_SATELLITES:
            return offset
        scatter_ns = math.hypot(*misses_ns) / math.sqrt(count * (count - 1))
        return offset._replace(
            sigma_ns=min(offset.sigma_ns, max(_SCATTER_MARGIN * scatter_ns, _QUIET_SIGMA_NS))
        )


def _offset_of(track: Track, maker: TrackMaker) -> SystemOffset | None:
    readings = [
        (satellite.time_ns, _TRACK_SIGMA_NS, math.nan, math.nan)
        for satellite in track.blue
        if satellite.time_ns is not None and math.isfinite(satellite.time_ns)
    ]
    if not readings or (clock := receiver_clock(readings)).reason:
        return None
    basis = f"{maker.pair(track.system)} {track.delays_id}"
    return SystemOffset(track.system, clock.reading.time_ns, clock.reading.sigma_ns, clock.used, basis)
