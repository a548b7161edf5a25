"""`configure` on each u-blox model, from its factory state."""

import asyncio

import pytest

from tests.ports.line import Line
from tests.ports.ublox import L2_BAND, L5_BAND, MODELS, Ublox, UbloxLine, output_key
from triblue_drivers.control import dialogue, ubx_commands
from triblue_drivers.epoch import Epoch
from triblue_drivers.events import PulseDelays
from triblue_drivers.receiver import Connection
from triblue_drivers.stream.decoder import StreamDecoder
from triblue_drivers.transports import devices

SPEED = 2  # any faster, and the pauses by which the rate is found would be too short
NEEDED = "RXM-RAWX", "RXM-SFRBX", "NAV-PVT", "TIM-TP", "NAV-CLOCK"


@pytest.fixture
def real_uart(monkeypatch):
    monkeypatch.setattr(devices, "is_pseudo_terminal", lambda _: False)
    monkeypatch.setattr(devices, "rival_reader", lambda _: None)
    # It would keep this process from opening the pseudo-terminal a second time.
    monkeypatch.setattr("fcntl.ioctl", lambda *_: b"\0\0\0\0")


def set_up(line, epochs=0, **options):
    """The notes, and the events until that many epochs have followed the outcome."""

    async def run():
        events, decoder, left = [], StreamDecoder(), epochs
        async with Connection(line.path, configure=True, **options) as connection:
            while (
                not (done := any("set up" in each or "failed" in each for each in connection.notes))
                or left > 0
            ):
                events += (new := decoder.feed(await anext(connection)))
                left -= done * sum(isinstance(each, Epoch) for each in new)
            return "\n".join(connection.notes), events

    return asyncio.run(asyncio.wait_for(run(), 100))


def set_up_at_once(device, epochs=0, **options):
    with Line(device, interval_s=0.1) as line:
        return set_up(line, epochs, baud=115_200, **options)


@pytest.mark.parametrize(
    ("model", "interference"),
    [
        ("M8T", {"MON-HW"}),
        ("F9P", {"MON-RF"}),
        *((each, {"MON-RF", "SEC-SIG"}) for each in ("F9T", "F10T", "X20P")),
    ],
)
def test_only_the_messages_of_this_port_change_and_the_measurements_come_last(model, interference):
    device = Ublox(model, port="USB")
    before = dict(device.ram)
    notes, events = set_up_at_once(device)
    assert notes == "the u-blox receiver is set up to send UBX-RXM-RAWX and UBX-RXM-SFRBX"
    rates = dict.fromkeys(NEEDED, 1) | dict.fromkeys(interference, 10)
    assert device.ram == before | {output_key(name, "USB"): rate for name, rate in rates.items()}
    assert device.changes[-1] == {output_key("RXM-RAWX", "USB"): 1}
    assert PulseDelays(50, 0) in events


@pytest.mark.parametrize(("tells", "port"), [("MON-COMMS", "UART2"), ("CFG-PRT", "USB"), ("", "UART1")])
def test_the_port_is_asked_for_or_guessed(tells, port):
    notes, _ = set_up_at_once(device := Ublox(tells=tells, port=port))
    assert ("does not tell which" in notes) == (not tells)
    assert device.measuring


@pytest.mark.parametrize("model", ["M8T", "F9T"])
def test_a_model_without_raw_measurements_is_not_changed(model):
    notes, _ = set_up_at_once(device := Ublox(model, refuse=["RAWX"]))
    assert "only some u-blox models" in notes
    assert device.changes == []


@pytest.mark.parametrize("model", ["M8T", "F10T", "X20P"])
def test_a_slow_uart_is_made_faster_and_loses_nothing(model, real_uart):
    with UbloxLine(device := Ublox(model, port="UART1"), SPEED) as line:
        notes, _ = set_up(line, epochs=3)
    assert f"runs at 115200 baud, not {MODELS[model].baud}" in notes
    assert "is set up" in notes
    assert "too slow" not in notes
    assert (device.baud, line.lost.total()) == (115_200, 0)
    assert device.ram["CFG_UART1OUTPROT_NMEA"] == (model != "X20P")
    assert all(map(device.rate_of, NEEDED))


def test_a_given_rate_is_kept_and_nmea_makes_room(real_uart):
    with UbloxLine(device := Ublox("F10T"), SPEED) as line:
        notes, _ = set_up(line, epochs=6, baud=38_400)
    assert "NMEA is switched off" in notes
    assert (device.baud, device.rate_of("MON-RF"), line.lost.total()) == (38_400, 0, 0)


def test_a_given_rate_that_cannot_carry_the_measurements_is_refused_with_nothing_changed(real_uart):
    with UbloxLine(device := Ublox("M8T"), SPEED) as line:
        notes, _ = set_up(line, baud=9600)
    assert "nothing was set up" in notes
    assert "9600 baud" in notes
    assert "leave out --baud" in notes
    assert device.changes == []


def test_a_uart_behind_a_converter_keeps_its_rate():
    notes, _ = set_up_at_once(device := Ublox("M8T"))
    assert "its port runs at 9600 baud" in notes
    assert device.changes == []


def test_the_measurements_beside_nmea_would_fill_the_factorys_line():
    with UbloxLine(Ublox("M8T", measuring=True), speed=20) as line:
        asyncio.run(asyncio.wait_for(until(lambda: line.lost["messages"]), 30))


async def until(is_true):
    while not is_true():  # noqa: ASYNC110
        await asyncio.sleep(0.01)


def test_commands_whose_replies_a_slow_line_loses_are_sent_again(real_uart, monkeypatch):
    monkeypatch.setattr(dialogue, "REPLY_S", 0.3)
    monkeypatch.setattr(ubx_commands, "_POLL_MAY_GO_UNANSWERED_S", 0.3)
    monkeypatch.setattr("triblue_drivers.transports.serial_port._QUEUED_BITS", 0)
    device, calls = Ublox("F10T"), iter(range(1000))
    answer = device.answer
    device.answer = lambda data: answer(data) * (next(calls) % 3 > 0)
    with Line(device, interval_s=0.1) as line:
        assert "is set up" in set_up(line, baud=38_400)[0]
    assert all(map(device.rate_of, NEEDED))


@pytest.mark.parametrize(
    ("model", "signals", "measured"),
    [
        ("F9T", L5_BAND, "G1C G5Q E1C E5Q"),
        ("F10T", L5_BAND, "G1C G5Q E1C E5Q"),
        ("X20P", MODELS["X20P"].signals, "G1C G2L G5Q E1C E5Q"),
        ("F9P", L2_BAND, "G1C G2L E1C E7Q"),
        ("M8T", set(), "G1C E1C"),
    ],
)
def test_l5_comes_with_the_models_whole_band_plan(model, signals, measured):
    notes, events = set_up_at_once(device := Ublox(model, port="USB"), epochs=3, enable_l5=True)
    assert ("GPS L5 is switched on" if "GPS_L5" in signals else "this model has no L5") in notes
    assert device.signals == signals
    epoch = [each for each in events if isinstance(each, Epoch)][-1]
    assert {sat[0] + name for sat, name in zip(epoch.sat, epoch.signal, strict=True)} == set(measured.split())


def test_a_second_set_up_does_not_restart_the_tracking():
    set_up_at_once(device := Ublox(), enable_l5=True)
    device.changes.clear()
    device.refuse = ["VALSET CFG_SIGNAL_GPS"]
    assert "GPS L5 is switched on" in set_up_at_once(device, enable_l5=True)[0]
    assert not any(device.changes)
