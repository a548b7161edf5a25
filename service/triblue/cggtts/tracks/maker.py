"""CGGTTS tracks from a receiver's epochs, on the BIPM schedule.

An epoch is only put by. The work is done at the first epoch after a track's end.
"""

from copy import deepcopy

from msgspec import Struct
from msgspec.structs import replace

from triblue.cggtts.evidence import judged_track
from triblue.cggtts.header import receiver_line
from triblue.cggtts.model import Header
from triblue.cggtts.schedule import LONGEST_PAUSE_S, TRACK_S, Slot, running_or_next
from triblue.cggtts.track_line import format_lines, layout_2e
from triblue.cggtts.tracks.blue import StoredOffsets, TrackCombiner
from triblue.cggtts.tracks.day import TrackDay
from triblue.cggtts.tracks.fit import fit_lines
from triblue.cggtts.tracks.samples import Points, StoredSamples, TrackSamples
from triblue.config.settings import ReceiverSettings
from triblue.estimators.blue.reference_pairs import Pair
from triblue.geometry.position.moves import MOVE_LIMITS, has_moved
from triblue.geometry.site import Position, Site
from triblue.geometry.sky import Sky
from triblue.payloads.evidence import Evidence
from triblue.payloads.tracks import Track
from triblue.timing.codes import CODES
from triblue.timing.verdict import clock_caveat, judge
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import ReceiverInfo
from triblue_drivers.gnsstime import TAG_LEAD_S, GpsTime

_NO_EVIDENCE = Evidence(clock=clock_caveat("unknown"), position="the position is estimated", calibrated=())


class StoredTracks(Struct):
    start_unix_s: int | None
    samples: StoredSamples
    day: TrackDay | None
    offsets: StoredOffsets
    station: str | None = None  # the given position and the delays, when the samples were taken


class TrackMaker:
    def __init__(self, settings: ReceiverSettings, sky: Sky, stored: StoredTracks | None = None) -> None:
        """Raises ValueError if `stored` is damaged."""
        self.covered_tracks = 0  # for which there were enough epochs, whether they gave lines or not
        self._settings, self._sky = settings, sky
        self._station = f"{settings.position_id} {settings.delays.fingerprint()}"
        if settings.counter.pulse_offset_ns:
            self._station += f" {settings.counter.pulse_offset_ns}"
        self._slot = Slot.starting(stored.start_unix_s) if stored and stored.start_unix_s else None
        # The samples are raw codes. They may be from before the antenna was moved or a cable was changed.
        same_station = stored and stored.station in (None, self._station)
        self._samples = TrackSamples(stored.samples if stored and same_station else None)
        self._day = deepcopy(stored.day) if stored else None
        self.combiner = TrackCombiner(stored.offsets if stored else None)
        self._position_m = settings.phase_centre_m or (self._day.position_m if self._day else None)
        self._evidence = _NO_EVIDENCE  # at the running track's latest epoch

    def update(
        self,
        epoch: Epoch,
        position_m: Position | None,
        clock_step_s: float,
        evidence: Evidence = _NO_EVIDENCE,
    ) -> list[Track]:
        """`clock_step_s` is the step that the codes took at this epoch."""
        tracks, slot = [], self._slot
        # Time may also go back, when an older file is read after a newer one.
        if not slot or not -LONGEST_PAUSE_S <= epoch.time.since(slot.start) + TAG_LEAD_S < TRACK_S:
            # An antenna that has moved by this epoch stood at its old place during the track.
            before_m = self._position_m or position_m
            if before_m and position_m and not has_moved(before_m, position_m, MOVE_LIMITS.estimate_m):
                self._position_m = position_m
            tracks = self.finish()
            slot = self._slot = _slot_at(epoch.time)
        self._position_m, self._evidence = position_m or self._position_m, evidence
        tag_s = epoch.time.since(slot.start)
        if tag_s + TAG_LEAD_S >= 0:
            self._samples.note_step(clock_step_s)
            self._samples.add(int(tag_s + TAG_LEAD_S), tag_s, epoch.key, epoch.pseudorange_m)
        return tracks

    def clock_broke(self, after: GpsTime, before: GpsTime) -> None:
        """Between these epochs the clock stepped by an unknown amount. `before` is the latest one given.

        No straight line may span that, so only the side that holds mid-track is kept.
        """
        if self._slot is None or after.since(self._slot.start) + TAG_LEAD_S < 0:
            return
        after_s, before_s = after.since(self._slot.start), before.since(self._slot.start)
        if after_s + before_s < TRACK_S:
            self._samples.keep_from(before_s)
        else:
            self._samples.end_before(before_s)

    def finish(self) -> list[Track]:
        """Ends the running track with what it has."""
        slot, points = self._slot, self._samples.points()
        self._slot, self._samples = None, TrackSamples()
        if (
            not slot
            or not points
            or len(points.tag_s) < points.min_points(self._settings.cggtts.shortest_track_s)
        ):
            return []
        self.covered_tracks += 1
        if not self._position_m or not self._sky.has_ephemerides:
            return []
        if self._day is None or self._day.mjd != slot.mjd:
            self._day = TrackDay(slot.mjd, self._position_m)
        self._day.follow(self._position_m, exact=self._settings.position is not None)
        self._day.note_signals(points, self._settings.delays)
        tracks = (self._track(system, points, slot, self._day) for system in CODES)
        return [track for track in tracks if track]

    def forget_day(self) -> None:
        """Another receiver has its own signals, and its antenna may stand only a metre from the last one."""
        self._day = None

    def header(
        self, system: str, info: ReceiverInfo | None, position_m: Position | None, evidence: Evidence
    ) -> Header | None:
        """Of the latest track, with the position that it was made with. None for a system without tracks."""
        day = self._day or (self._slot and position_m and TrackDay(self._slot.mjd, position_m))
        caveats = judge(evidence, system, self.pair(system)).caveats
        return (
            day.header(system, self._settings, receiver_line(info), caveats)
            if day and system in CODES
            else None
        )

    def pair(self, system: str) -> Pair | None:
        """The signals that define the time of the day's tracks."""
        return self._day.signals(system).defining if self._day else None

    def snapshot(self) -> StoredTracks:
        start_unix_s = self._slot.start_unix_s if self._slot else None
        return StoredTracks(
            start_unix_s,
            self._samples.snapshot(),
            deepcopy(self._day),
            self.combiner.snapshot(),
            self._station,
        )

    def _track(self, system: str, points: Points, slot: Slot, day: TrackDay) -> Track | None:
        signals = day.signals(system)
        if not signals.by_code:
            return None
        lines, uncorrected = fit_lines(points, slot, signals, self._sky, Site(day.position_m), self._settings)
        if not lines:
            day.estimated[system] = 0
            return None
        header = day.header(system, self._settings, "", None)
        texts = format_lines(lines, layout_2e(header.measured_ionosphere))
        written = [replace(line, text=text) for line, text in zip(lines, texts, strict=True)]
        track = self.combiner.track(written, signals.pair, header.calibration(), uncorrected)
        day.estimated[system] = len(track.blue)
        calibrated = {system + signal for signal in signals.by_code.values()} & set(self._evidence.calibrated)
        return judged_track(
            track, replace(self._evidence, calibrated=tuple(sorted(calibrated))), signals.defining
        )


def _slot_at(time: GpsTime) -> Slot:
    return Slot.starting(running_or_next(time.plus(TAG_LEAD_S).unix_s()))
