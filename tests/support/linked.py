"""A link fed by two real pipelines, through JSON as a broker would carry it."""

import msgspec

from triblue.config.settings import LinkSettings, ReceiverSettings
from triblue.daemon.links import decoded
from triblue.payloads.measurements import Satellites, Signals
from triblue.payloads.tracks import Track
from triblue.pipeline import Pipeline
from triblue.pipeline.links.link import Link, StoredLink
from triblue.pipeline.links.series import StoredSeries
from triblue.simulator import SimulatedReceiver
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import AntennaPosition

_KINDS = {Signals: "signals", Satellites: "satellites", Track: "track"}


def published(events, settings, restart_at=None, settings_after=None):
    """What one receiver publishes for a link: its status, and for each epoch a list of payloads."""
    pipeline, epochs = Pipeline(settings), []
    for event in events:
        if isinstance(event, Epoch) and len(epochs) == restart_at:
            pipeline, restart_at = Pipeline(settings_after or settings, pipeline.snapshot()), None
        for _, payload, _ in pipeline.handle(event):
            if isinstance(payload, Signals):
                epochs.append([])
            if kind := _KINDS.get(type(payload)):
                epochs[-1].append(decoded(kind, msgspec.json.encode(payload)))
    return pipeline.status("streaming", None, {}).payload, epochs


def simulated(scenario, epochs, header_m=None, restart_at=None, settings_after=None, **settings):
    """With `header_m` the receiver tells that position, and none is configured."""
    receiver = SimulatedReceiver(scenario)

    def events():
        if header_m:
            yield AntennaPosition(header_m, fixed=True)
        told = set()
        for index in range(epochs):
            for each in receiver.ephemerides(index):
                if (each.sat, each.iode) not in told:
                    told.add((each.sat, each.iode))
                    yield each
            yield receiver.truth(index).epoch

    settings = ReceiverSettings(**{"position": None if header_m else scenario.position_m} | settings)
    return published(events(), settings, restart_at, settings_after)


class Linked:
    """`a` and `b` are what `published` gives."""

    def __init__(self, a, b, **settings):
        self._settings = LinkSettings(name="ab", a="a", b="b", **settings)
        self._sides, self.messages = (a, b), []
        self._start(None)

    def play(self, indices=None):
        for index in range(len(self._sides[0][1])) if indices is None else indices:
            for side, (_, epochs) in enumerate(self._sides):
                for payload in epochs[index] if index < len(epochs) else ():
                    self.messages += self.link.handle(side, payload)
        return self

    def play_in_time(self):
        """For sides that do not begin together."""
        epochs = [(side, epoch) for side, (_, epochs) in enumerate(self._sides) for epoch in epochs]
        for side, epoch in sorted(epochs, key=lambda each: (each[1][0].gps_week, each[1][0].gps_tow_s)):
            for payload in epoch:
                self.messages += self.link.handle(side, payload)
        return self

    def restart(self):
        self._start(msgspec.json.decode(msgspec.json.encode(self.link.snapshot()), type=StoredLink))
        return self

    def rewound(self):
        """With the signals' offsets and the baseline that it has learned, and nothing of its time."""
        stored, self.messages = self.link.snapshot(), []
        series = {topic: StoredSeries(combiner=each.combiner) for topic, each in stored.series.items()}
        self._start(StoredLink(stored.sources, series=series, baseline=stored.baseline))
        return self

    def on(self, topic):
        return [message.payload for message in self.messages if message.topic == f"link/ab/{topic}"]

    def steps(self):
        """The index of the GPS epoch at which each alarm rose, and the step that it names."""
        found, index = [], -1
        for topic, payload, _ in self.messages:
            index += topic == "link/ab/epoch/G"
            if topic == "link/ab/alarm/step" and payload.state == "active":
                found.append((index, float(payload.message.split()[-2])))
        return found

    def status(self):
        return self.link.status("streaming", None, 0.0).payload

    def _start(self, stored):
        self.link = Link(self._settings, "lab", stored)
        for side, (status, _) in enumerate(self._sides):
            self.link.handle(side, status)
