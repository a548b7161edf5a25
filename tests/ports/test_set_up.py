"""`configure` against receivers that accept, refuse and stay silent."""

import asyncio
import itertools
import re

import pytest

from tests.ports.devices import NMEA, Javad, Novatel, Septentrio
from tests.ports.line import Line
from tests.ports.reading import read_until
from tests.ports.ublox import Ublox
from tests.support.data import real
from triblue_drivers.control import identify
from triblue_drivers.receiver import Connection
from triblue_drivers.stream.decoder import StreamDecoder
from triblue_drivers.transports import devices

MEASUREMENTS = {Ublox: "RAWX", Novatel: "RANGEB", Javad: "RC,PC", Septentrio: "MeasEpoch"}


def set_up(device, notice="is set up", epochs=0, baud=115_200):
    # A rate that is not given is found by the pauses.
    with Line(device, interval_s=0.1 if baud else 0.5) as line:
        return read_until(line.path, baud=baud, configure=True, notice=notice, epochs=epochs)[1]


@pytest.mark.parametrize("kind", [Ublox, Novatel, Javad])
@pytest.mark.parametrize("idle", [b"", NMEA], ids=["mute", "NMEA only"])
def test_a_receiver_that_accepts_starts_to_measure(kind, idle):
    assert "does not have" not in set_up(kind(idle=idle), epochs=2, baud=None)


@pytest.mark.parametrize("kind", MEASUREMENTS)
def test_a_refusal_names_the_command(kind):
    device = kind(refuse=[MEASUREMENTS[kind]])
    notes = set_up(device, "failed: it refused")
    assert MEASUREMENTS[kind] in notes
    assert "is set up" not in notes
    assert not device.measuring


@pytest.mark.parametrize("kind", MEASUREMENTS)
def test_silence_after_a_command_ends_the_set_up(kind):
    device = kind(ignore=[MEASUREMENTS[kind]])
    assert MEASUREMENTS[kind] in set_up(device, "failed: it did not answer")
    assert not device.measuring
    if kind is not Ublox:  # whose measurements come last
        assert device.changes == (["dm,/cur/term"] if kind is Javad else [])


@pytest.mark.parametrize(
    ("kind", "message"), [(Ublox, "PVT"), (Novatel, "BDSEPHEMERISB"), (Javad, "SX"), (Septentrio, "QZSNav")]
)
def test_a_message_that_a_model_lacks_is_named_and_the_rest_is_set_up(kind, message):
    device = kind(refuse=[message])
    assert message in set_up(device).partition("does not have")[2]
    assert device.measuring


def test_a_receiver_that_takes_no_commands_is_still_read():
    notes = set_up(Ublox(measuring=True, ignore=[""]), "nothing was set up", epochs=3)
    assert "the u-blox receiver does not answer" in notes


def test_a_port_where_nothing_answers_keeps_its_rate(monkeypatch):
    monkeypatch.setattr(identify, "TRIAL_S", 0.05)
    with Line(Ublox(ignore=[""], idle=b"")) as line:
        before = line.reader_baud
        read_until(
            line.path, configure=True, notice="no u-blox, NovAtel, Javad or Septentrio receiver answers"
        )
        assert line.reader_baud == before


@pytest.mark.parametrize("kind", [Ublox, Novatel, Javad])
@pytest.mark.parametrize("measuring", [True, False])
def test_without_configure_nothing_is_written(kind, measuring):
    with Line(kind(measuring=measuring, idle=NMEA)) as line:
        read_until(line.path, **{"epochs": 3} if measuring else {"notice": "no measurements"})
    assert line.received == b""


def set_up_fully(device, **options):
    """The note of the outcome, and the events that the receiver's replies gave."""

    async def run(path):
        events, decoder = [], StreamDecoder()
        async with Connection(path, baud=115_200, configure=True, **options) as connection:
            while not connection.notes:
                events += decoder.feed(await anext(connection))
            return connection.notes[-1], events

    with Line(device, interval_s=0.1) as line:
        return asyncio.run(asyncio.wait_for(run(line.path), 60))


@pytest.mark.parametrize(
    ("kind", "settings", "commands"),
    [
        (Septentrio, {"recording": [NMEA]}, ["setHealthMask, Tracking, off", "setSignalTracking, +GPSL5"]),
        (Javad, {}, ["set,/par/lock/sig/gps/l5,y"]),
        (Javad, {"refuse": ["lock/sig"]}, ["set,/par/lock/l5,y"]),
    ],
)
def test_l5_is_switched_on_only_when_asked_for(kind, settings, commands):
    unasked, asked = kind(idle=NMEA, **settings), kind(idle=NMEA, **settings)
    assert "L5" not in set_up_fully(unasked)[0]
    assert "GPS L5 is switched on" in set_up_fully(asked, enable_l5=True)[0]
    for command, change in zip(commands, asked.changes[len(unasked.changes) :], strict=True):
        assert command in change


@pytest.mark.parametrize(
    ("device", "outcome"),
    [(Ublox("M8T", port="USB"), "L5 was not switched on"), (Novatel(), "SELECTCHANCONFIG")],
)
def test_a_receiver_that_gets_no_l5_is_still_set_up(device, outcome):
    note, _ = set_up_fully(device, enable_l5=True)
    assert "is set up" in note
    assert outcome in note


@pytest.mark.parametrize(("kind", "words"), [(Novatel, "LOG RXSTATUSB ONTIME 10"), (Septentrio, "+RFStatus")])
def test_the_state_of_jamming_and_antenna_is_switched_on(kind, words):
    set_up(device := kind())
    assert any(words in change for change in device.changes)


def test_a_septentrio_port_that_is_latched_on_another_input_is_freed():
    set_up(device := Septentrio(latched=True))
    assert device.measuring


def test_an_older_novatel_gets_the_older_galileo_log():
    device = Novatel(refuse=["NAVEPHEMERIS"])
    assert "does not have" not in set_up(device)
    assert device.changes[-1] == "LOG GALEPHEMERISB ONCHANGED"


def test_javad_epochs_open_with_the_time_and_close_with_the_end_mark():
    set_up(device := Javad())
    names = [name for change in device.changes[1:] for name in change[9:].partition("}")[0].split(",")]
    assert (names[0], names[-1]) == ("RT", "ET")
    assert len(set(names)) == len(names) <= 49  # the vendor's limit for a port


def test_septentrio_streams_in_use_are_left_alone_and_ours_is_found_again():
    labs = {1: ("DSK1", "MeasEpoch+GPSNav", "sec30"), 10: ("COM2", "PVTGeodetic", "sec1")}
    device = Septentrio(streams=dict(labs))
    set_up(device)
    ours = device.settings["streams"][9]
    assert (ours[0], ours[2]) == ("USB2", "sec1")
    assert {"MeasEpoch", "GPSNav", "GALNav"} <= set(ours[1].split("+"))
    set_up(device)
    assert device.settings["streams"] == labs | {9: ours}


def test_septentrio_with_no_free_stream_is_not_changed():
    device = Septentrio(streams=dict.fromkeys(range(1, 11), ("DSK1", "MeasEpoch", "sec30")))
    set_up(device, "every SBF stream is in use")
    assert device.changes == []


def test_a_mute_uart_is_asked_from_the_fastest_rate_down_and_a_slow_one_is_named(monkeypatch):
    monkeypatch.setattr(devices, "is_pseudo_terminal", lambda _: False)
    monkeypatch.setattr(devices, "rival_reader", lambda _: None)
    with Line(Novatel(), baud=57_600) as line:
        _, notes = read_until(line.path, configure=True, notice="57600 baud is too slow", epochs=1)
    assert "115200 (SERIALCONFIG" in notes
    assert min(line.rates_written_at) == 57_600


def test_a_talking_receiver_is_written_to_only_at_its_own_rate(monkeypatch):
    monkeypatch.setattr(identify, "LISTEN_S", 4)
    with Line(Ublox(), baud=115_200, interval_s=0.7) as line:
        read_until(line.path, configure=True, notice="is set up", epochs=1)
    assert set(line.rates_written_at) == {115_200}


def test_a_septentrio_that_accepts_starts_to_measure():
    data = real("raw/sbf/mosaic_12s.sbf").read_bytes()
    starts = [found.start() for found in re.finditer(rb"(?s)\$@..\xbb[\x0f\x2f]", data)]  # of MeasEpoch
    device = Septentrio(recording=[data[start:end] for start, end in itertools.pairwise(starts)])
    assert "does not have" not in set_up(device, epochs=2, baud=None)
