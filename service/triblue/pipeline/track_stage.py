"""The tracks of a receiver's epochs, each with its verdict and the header that is true of it."""

from collections.abc import Callable

from msgspec.structs import replace

from triblue.cggtts.header import may_be_one_receiver, receiver_name
from triblue.cggtts.model import Header
from triblue.cggtts.tracks.maker import StoredTracks, TrackMaker
from triblue.config.setup import Setup
from triblue.geometry.site import Position
from triblue.payloads.evidence import Evidence
from triblue.payloads.message import Delivery, Message
from triblue.payloads.tracks import Track
from triblue.pipeline.clock_stage import StepLeftIn, feed_tracks
from triblue.pipeline.doubts import Doubts
from triblue.pipeline.front_end import FrontEnd, TrackedEpoch
from triblue_drivers.events import Event, ReceiverInfo, RecordedSetup


class TrackStage:
    """Call `start` first, and again whenever the settings change."""

    def __init__(self, front: FrontEnd) -> None:
        self._front = front
        self.take: Callable[[tuple[Header, Track]], None] | None = None  # gets each track as it ends

    def start(self, stored: StoredTracks | None, doubts: Doubts) -> None:
        self.maker, self._doubts = TrackMaker(self._front.settings, self._front.sky, stored), doubts

    def update(self, tracked: TrackedEpoch, step: StepLeftIn | None) -> list[Message]:
        ended = feed_tracks(self.maker, tracked, step)
        messages = self._messages(ended, tracked.location.position_m, tracked.evidence) if ended else []
        self._doubts.note_epoch(tracked)
        return messages

    def finish(self) -> list[Message]:
        return self._messages(self.maker.finish(), self._front.locator.position_m, self._front.evidence)

    def finish_if_exchanged(self, event: Event) -> list[Message]:
        """Ends the track if this event, which the front end has not had yet, names another receiver."""
        told = Setup.read_or_empty(event).receiver_info if isinstance(event, RecordedSetup) else event
        if not isinstance(told, ReceiverInfo):
            return []
        if may_be_one_receiver(receiver_name(self._front.info), receiver_name(told)):
            return []
        messages = self.finish()
        self.maker.forget_day()
        return messages

    def header(self, system: str, position_m: Position | None, evidence: Evidence) -> Header | None:
        info, exchanges = self._front.info, self._front.exchanges
        if exchanges and info.model is None:
            # Its tracks must not go under the name of the receiver before it.
            info = replace(info, model=f"unnamed receiver {exchanges + 1}")
        return self.maker.header(system, info, position_m, evidence)

    def _messages(
        self, tracks: list[Track], position_m: Position | None, evidence: Evidence
    ) -> list[Message]:
        tracks = self._doubts.judge_tracks(tracks, self.maker, position_m)
        for track in tracks:
            in_doubt = track.evidence.systems_in_doubt if track.evidence else ()
            own = replace(evidence, systems_in_doubt=in_doubt)
            if self.take and (header := self.header(track.system, position_m, own)):
                self.take((header, track))
        return [Message(f"{self._front.settings.name}/track", track, Delivery.RECORD) for track in tracks]
