"""The real daemon with a receiver and a counter on two ports, in real time."""

import contextlib
import socket
import threading
import time
from functools import partial

import pytest

from tests.support.counter_data import (
    WRONG_HOST_CLOCK,
    play_in_real_time,
    recorded,
    tdev_1s_ns,
    with_drops,
    with_stalls,
)
from tests.support.daemon import Daemon, Terminal
from tests.support.data import real
from tests.support.programs import triblue, wait_for
from tests.support.station import config_file, results, results_of_replay
from tests.support.ticc import Ticc, TiccPort
from triblue.simulator import Crystal, Scenario, SimulatedReceiver

SCENARIO = Scenario(
    protocol="ubx", signals=("G1C", "G2L"), code_noise_m=0.02, multipath_m=0, crystal=Crystal()
)
POSITION = f"position = {list(SCENARIO.position_m)}"


def test_real_lines_with_losses_a_stall_and_a_wrong_host_clock(tmp_path, broker, listener):
    sent = with_stalls(with_drops(recorded(real("counter"))[:70], 0.06, ["counter"]), 4.5, 20.3)
    with Terminal(tmp_path / "ubx") as receiver, Terminal(tmp_path / "ticc") as counter:
        flags = "--counter", counter.path, "--broker", broker.url
        with Daemon(tmp_path, receiver.path, *flags, prelude=WRONG_HOST_CLOCK) as daemon:
            daemon.wait_for_log("is open")
            play_in_real_time(sent, receiver, counter)
            wait_for(lambda: len(listener.heard("/pps")) >= 35, "every pulse")
    pulses = listener.payloads("/pps")
    assert sum(each["corrected_ns"] is not None for each in pulses) >= 28
    assert tdev_1s_ns(pulses, "corrected_ns") < 0.25 < 1 < tdev_1s_ns(pulses, "interval_ns")


@contextlib.contextmanager
def ticking(port, pulse):
    """Plays the receiver at 1 Hz, and calls `pulse` at each pulse. A pulse comes in the midst of a frame."""
    receiver, stop = SimulatedReceiver(SCENARIO), threading.Event()

    def play():
        began_s, index = time.monotonic(), 0
        while not stop.is_set():
            data = receiver.epoch_bytes(index)
            for at_s, send, what in (
                (0, pulse, index),
                (0.05, port.offer, data[:100]),
                (0.45, port.offer, data[100:]),
            ):
                time.sleep(max(began_s + index + at_s - time.monotonic(), 0))
                send(what)
            index += 1

    thread = threading.Thread(target=play)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def timed(listener, name="rx"):
    return [each["time_ns"] for each in listener.payloads(f"/{name}/clock/G") if each["time_ns"] is not None]


def test_a_ticc_is_found_again_after_a_replug_and_the_archive_replays_as_it_ran(tmp_path, broker, listener):
    simulated, plugged = SimulatedReceiver(SCENARIO), threading.Event()
    with Terminal(tmp_path / "ubx") as receiver, Terminal(tmp_path / "ticc") as counter:
        keys = f'{POSITION}\ncounter.source = "{counter.path}"'
        config = config_file(tmp_path, broker.url, keys, rx=receiver.path)

        def pulse(index):
            if plugged.is_set():
                counter.offer(simulated.counter_bytes(index))

        with Daemon(tmp_path, "--config", config) as daemon:
            daemon.wait_for_log("is open")
            counter.offer(b"# TAPR TICC Timestamping Counter\r\n")
            plugged.set()
            with ticking(receiver, pulse):
                wait_for(lambda: len(timed(listener)) >= 5, "the lab's clock")
                plugged.clear()
                assert counter.received() == b""
                counter.unplug()
                daemon.wait_for_log("the counter cannot be read")
                listener.wait_for_latest("/clock/G", time_ns=None)
                counter.plug()
                plugged.set()
                before = len(timed(listener))
                wait_for(lambda: len(timed(listener)) >= before + 4, "the lab's clock again")
                listener.wait_for_latest("/status", notice=None, bad_frames=0, counter=1)
            daemon.stop()
    listener.sync()
    assert timed(listener) == pytest.approx([50] * len(timed(listener)), abs=1.2)
    live, archive = results(listener.heard()), daemon.state / "receivers/rx/raw"
    position = ",".join(map(str, SCENARIO.position_m))
    for flags in ("--config", config), ("--position", position):
        replayed = results_of_replay(archive, *flags)
        for topic in "pps", "clock/G", "satellites":
            heard = live[f"triblue/lab/rx/{topic}"]
            assert replayed[f"triblue/lab/rx/{topic}"][: len(heard)] == heard
    own = results_of_replay(archive, "--config", config, "--counter", "off")
    assert "triblue/lab/rx/pps" not in own
    assert own["triblue/lab/rx/clock/G"][-1]["time_ns"] > 2e6


def test_a_scpi_counter_on_tcp_is_set_up_and_asked_for_each_pulse(tmp_path, broker, listener):
    simulated, heard, armed = SimulatedReceiver(SCENARIO), [], threading.Event()
    with Terminal(tmp_path / "ubx") as receiver, socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        source = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        keys = f'{POSITION}\ncounter = {{ source = "{source}", commands = ["CONF:TINT (@1),(@2)"] }}'
        config = config_file(tmp_path, broker.url, keys, rx=receiver.path)
        with Daemon(tmp_path, "--config", config), server.accept()[0] as client:

            def listen():
                with contextlib.suppress(OSError), client.makefile("rb") as lines:
                    for line in lines:
                        heard.append(line)
                        armed.set() if line == b"READ?\n" else None

            def pulse(index):
                if armed.is_set():
                    armed.clear()
                    client.sendall(b"%+.14E\n" % (simulated.counter_reading_ns(index) * 1e-9))

            threading.Thread(target=listen, daemon=True).start()
            with ticking(receiver, pulse):
                wait_for(lambda: len(timed(listener)) >= 6, "the lab's clock")
    assert heard[:3] == [b"CONF:TINT (@1),(@2)\n", b"READ?\n", b"READ?\n"]
    assert timed(listener) == pytest.approx([50] * len(timed(listener)), abs=1.2)


def test_a_ticc_that_starts_when_its_port_is_opened_is_kept_out_of_its_menu(tmp_path, broker, listener):
    """Both firmwares at once, since each takes a quarter of a minute to start."""
    ticcs = {"old": Ticc(2020, "interval"), "new": Ticc(2025, names="LG", wrap_digits=1)}
    simulated = SimulatedReceiver(SCENARIO)
    config, receivers, counters = tmp_path / "station.toml", {}, {}

    def pulse(counter, index):
        counter.second(simulated.counter_reading_ns(index))

    def in_menu():
        return [name for name, counter in counters.items() if counter.is_in_menu]

    with contextlib.ExitStack() as stack:
        for name, ticc in ticcs.items():
            receivers[name] = stack.enter_context(Terminal(tmp_path / f"ubx-{name}"))
            counters[name] = stack.enter_context(TiccPort(ticc, tmp_path / f"ticc-{name}"))
        table = '[[receiver]]\nname = "{0}"\nsource = "ubx-{0}"\ncounter.source = "ticc-{0}"\n{1}\n'
        config.write_text("".join(table.format(name, POSITION) for name in ticcs))
        daemon = stack.enter_context(Daemon(tmp_path, "--config", config, "--broker", broker.url))
        daemon.wait_for_log("is open", len(ticcs))
        for name in ticcs:
            stack.enter_context(ticking(receivers[name], partial(pulse, counters[name])))
        wait_for(
            lambda: in_menu() or all(len(timed(listener, name)) >= 5 for name in ticcs), "the lab's clock"
        )
        assert in_menu() == []
    for name in ticcs:
        times_ns = timed(listener, name)
        assert times_ns == pytest.approx([50] * len(times_ns), abs=1.2), name


def test_an_sr620_on_a_serial_port_is_asked_in_its_own_words(tmp_path, broker, listener):
    simulated = SimulatedReceiver(SCENARIO)
    with Terminal(tmp_path / "ubx") as receiver, Terminal(tmp_path / "sr620") as counter:
        keys = f'{POSITION}\ncounter = {{ source = "{counter.path}", baud = 9600, query = "MEAS? 0" }}'

        def pulse(index):
            # Armed between the two pulses of a second, it misses that second.
            if index % 2 and counter.received().endswith(b"MEAS? 0\n"):
                counter.offer(b"%.8E\r\n" % (simulated.counter_reading_ns(index) * 1e-9))

        with Daemon(
            tmp_path, "--config", config_file(tmp_path, broker.url, keys, rx=receiver.path)
        ) as daemon:
            daemon.wait_for_log("is open")
            with ticking(receiver, pulse):
                wait_for(lambda: len(timed(listener)) >= 4, "the lab's clock")
    assert timed(listener) == pytest.approx([50] * len(timed(listener)), abs=1.2)


def test_a_log_is_no_counter_for_a_port(tmp_path):
    (tmp_path / "60883.tic").write_text("00:00:01 0.000000050\n")
    with Terminal(tmp_path / "ubx") as receiver:
        result = triblue("run", receiver.path, "--counter", tmp_path, timeout=60)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "serve only a recording" in result.stderr
