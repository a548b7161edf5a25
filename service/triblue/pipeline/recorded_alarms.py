"""When the alarms on spoofing, jamming and a clock's limits would have stood in a recording."""

from collections.abc import Iterable, Iterator

from triblue.config.settings import ReceiverSettings
from triblue.payloads.events import Alarm, AlarmSpan
from triblue.payloads.message import Message
from triblue.pipeline.receiver import Pipeline
from triblue.pipeline.stages import Products
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import Event
from triblue_drivers.files.thinning import Thinner

KINDS = ("system_time", "clock_limit", "signal_loss")
_LATER = "; later, "
_INTERVAL_S = 10.0  # these alarms wait for a minute, so faster epochs only cost time


class AlarmSpans:
    """Collects them from the messages of a pipeline. `spans` is for reading, and in order of their start."""

    def __init__(self) -> None:
        self.spans: list[AlarmSpan] = []
        self._standing: dict[str, AlarmSpan] = {}

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            alarm = message.payload
            if not isinstance(alarm, Alarm) or alarm.kind not in KINDS:
                continue
            span = self._standing.get(alarm.kind)
            if span and alarm.active:
                first = span.message.partition(_LATER)[0]
                span.message = first if alarm.message == first else first + _LATER + alarm.message
            elif span:
                self._standing.pop(alarm.kind).end = alarm.time
            elif alarm.active:
                self._standing[alarm.kind] = span = AlarmSpan(alarm.kind, alarm.time, None, alarm.message)
                self.spans.append(span)


def recorded_alarms(events: Iterable[Event], settings: ReceiverSettings) -> list[AlarmSpan]:
    """A caller that runs a pipeline anyway gives its messages to `AlarmSpans` instead."""
    pipeline, found = Pipeline(settings, products=Products.CLOCKS), AlarmSpans()
    # A counter pairs its readings with every epoch.
    for messages in pipeline.handle_recorded(events if settings.counter.is_given else _thinned(events)):
        found.add(messages)
    found.add(pipeline.finish())
    return found.spans


def _thinned(events: Iterable[Event]) -> Iterator[Event]:
    thinner = Thinner(_INTERVAL_S)
    for event in events:
        if not isinstance(event, Epoch):
            yield event
        elif epoch := thinner.take(event):
            yield epoch
