"""Simulated recordings, analysed."""

from triblue.config.settings import ReceiverSettings
from triblue.simulator import Scenario, SimulatedReceiver
from triblue.studies.analyze.experiment import analyse
from triblue_drivers.stream.decoder import StreamDecoder


def simulated_bytes(epochs, **scenario):
    receiver = SimulatedReceiver(Scenario(**scenario))
    return b"".join(map(receiver.epoch_bytes, range(epochs)))


def simulated_events(epochs, **scenario):
    decoder = StreamDecoder()
    return decoder.feed(simulated_bytes(epochs, **scenario)) + decoder.flush()


def analysed(events, sat=None, pass_number=None, **settings):
    return analyse(events, "test", ReceiverSettings(**settings), sat, pass_number)[0]


def by_signal(analysis):
    return {each.system + each.signal: each for each in analysis.signals}
