"""Finding the rate by listening, and telling when a line is full."""

import itertools

import pytest

from tests.ports.devices import NMEA
from tests.ports.line import Line, through_uart
from tests.ports.reading import read_until
from tests.ports.ublox import Ublox
from tests.support.data import real
from triblue.simulator import Scenario, SimulatedReceiver
from triblue_drivers.transports.baud import BaudSearch, LoadWatch
from triblue_drivers.transports.serial_port import BAUD_RATES


def searched(bursts, true_baud, interval_s=1.0):
    """The rate found and the bursts that it took. Each burst arrives at once, with silence after it."""
    search = BaudSearch(BAUD_RATES, 38_400, 0.0)
    for count, burst in enumerate(itertools.islice(bursts, 40), start=1):
        search.hear(through_uart(burst, true_baud, search.rate), count * interval_s)
        if search.found:
            return search.rate, count
        search.hear(b"", count * interval_s + 0.5)
    return None, count


@pytest.mark.parametrize("baud", BAUD_RATES)
@pytest.mark.parametrize("protocol", ["ubx", "novatel", "greis", "nmea"])
def test_every_rate_is_found_within_two_rounds(protocol, baud):
    if protocol == "nmea":
        bursts = itertools.repeat(NMEA * 6)
    else:
        receiver = SimulatedReceiver(Scenario(protocol=protocol, most_signals=20))
        bursts = map(receiver.epoch_bytes, itertools.count(1))
    rate, count = searched(bursts, baud)
    assert rate == baud
    assert count <= 2 * len(BAUD_RATES)


@pytest.mark.parametrize("baud", BAUD_RATES)
def test_the_rate_is_found_though_nobody_reports_the_silences(baud):
    receiver, search = SimulatedReceiver(Scenario(most_signals=20)), BaudSearch(BAUD_RATES, 38_400, 0.0)
    for second in range(1, 40):
        search.hear(through_uart(receiver.epoch_bytes(second), baud, search.rate), second)
        if search.found:
            break
    assert (search.found, search.rate) == (True, baud)


@pytest.mark.parametrize("baud", [9_600, 115_200, 460_800])
@pytest.mark.parametrize(
    "name",
    [
        "ubx/f9t_5min.ubx",
        "novatel/gav_test1_rx1_ascii.asc",
        "greis/alpha_90s.jps",
        "sbf/mosaic_12s.sbf",
        "rtcm/oem729_msm7.rtcm3",
    ],
)
def test_real_streams_without_a_pause_are_found(name, baud):
    folder, _, file = name.partition("/")
    data = next(real("raw").glob(f"{folder}*/{file}")).read_bytes() * 2
    search = BaudSearch(BAUD_RATES, 38_400, 0.0)
    for tick in range(400):
        search.hear(through_uart(data[tick * 96 : tick * 96 + 96], baud, search.rate), tick / 10)
        if search.found:
            break
    assert (search.found, search.rate) == (True, baud)


def test_silence_and_prompts_do_not_change_the_rate():
    search = BaudSearch(BAUD_RATES, 57_600, 0.0)
    for second in range(1, 60):
        assert search.hear(b"" if second % 5 else b"\r\n[COM1] USB1> login:", second) is None


def test_a_port_is_read_at_the_receivers_rate_without_a_byte_being_written():
    with Line(Ublox(measuring=True), baud=9_600, interval_s=0.7) as line:
        read_until(line.path, epochs=2)
        assert (line.reader_baud, line.received) == (9_600, b"")


@pytest.mark.parametrize(
    ("bytes_per_s", "every_s", "full"),
    [(955, 0.05, True), (700, 0.05, False), (955, 1.0, False), (5000, 0.05, False)],
)
def test_only_a_line_that_runs_at_its_rate_without_rest_is_full(bytes_per_s, every_s, full):
    watch = LoadWatch()
    for n in range(1000):
        watch.hear(round(bytes_per_s * every_s), 9_600, 100 + n * every_s)
    assert ("set its port to 115200 baud" in (watch.warning or "")) == full
    watch.hear(100, 9_600, 200 + 1000 * every_s)
    assert watch.warning is None
