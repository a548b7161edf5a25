"""What goes wrong with a source, on the real process."""

import base64
import itertools
import re
import socket

from tests.support.daemon import Daemon, Terminal
from tests.support.programs import wait_for
from tests.support.station import config_file, simulated

NMEA = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"
QUICK_ALARM = "alarms.no_data_s = 3"
BROKEN_DECODER = """
from triblue_drivers.stream.decoder import StreamDecoder
feed = StreamDecoder.feed
def failing(self, data):
    if b"poison" in data:
        raise RuntimeError("a bug")
    return feed(self, data)
StreamDecoder.feed = failing
"""


def reason_with(listener, words, name="rx"):
    def found():
        return any(words in (status["reason"] or "") for status in listener.payloads(f"/{name}/status"))

    wait_for(found, f"a status that says {words!r}")


def test_absent_at_start_then_unplugged_and_back_under_another_name(tmp_path, broker, listener):
    port, epochs = Terminal(tmp_path / "by-id"), simulated()
    with Daemon(tmp_path, "--config", config_file(tmp_path, broker.url, QUICK_ALARM, rx=port.path)):
        reason_with(listener, "does not exist")
        with port, port.streaming(epochs):
            listener.wait_for_latest("/alarm/no_data", state="normal")
        listener.wait_for_latest("/alarm/no_data", state="active", active=1)
        assert listener.payloads("/status")[-1]["state"] == "disconnected"
        assert listener.payloads("/alarm/multipath")[-1]["state"] == "unknown"
        first_device = port.device
        with Terminal(tmp_path / "a") as rival, Terminal(tmp_path / "b") as other:
            # One of two terminals that exist together has another name than the first had.
            port.path.symlink_to((other := other if rival.device == first_device else rival).device)
            with other.streaming(epochs):
                listener.wait_for_latest("/alarm/no_data", state="normal")
                listener.wait_for_latest("/status", state="streaming", reconnects=1)


def test_a_mute_port_alarms_and_is_opened_anew(tmp_path, broker, listener, port):
    epochs = simulated()
    with Daemon(tmp_path, "--config", config_file(tmp_path, broker.url, QUICK_ALARM, rx=port.path)) as daemon:
        with port.streaming(epochs):
            listener.wait_for_more("/signals", 10)
        listener.wait_for_latest("/alarm/no_data", state="active")
        reason_with(listener, "gone silent")
        daemon.wait_for_log("opening the source anew")
        with port.streaming(epochs):
            listener.wait_for_latest("/alarm/no_data", state="normal")


def test_a_port_without_measurements_says_what_is_missing(tmp_path, broker, listener, port):
    with Daemon(tmp_path, port.path, "--broker", broker.url) as daemon:
        daemon.wait_for_log("no bytes have arrived")
        with port.streaming(itertools.repeat(NMEA)):
            daemon.wait_for_log("RXM-RAWX")
            reason_with(listener, "no raw measurements")
            assert "RXM-RAWX" in next(line for line in daemon.log.splitlines()[::-1] if "--configure" in line)
        assert port.received() == b""


def test_a_second_reader_is_told_and_gets_the_port_when_the_first_ends(tmp_path, broker, listener, port):
    (elsewhere := tmp_path / "second").mkdir()
    with Daemon(tmp_path, port.path, "--broker", broker.url) as first, port.streaming(simulated()):
        listener.wait_for_more("/rx/signals")
        with Daemon(elsewhere, port.path, "--broker", broker.url, "--station", "b", "--name", "late"):
            reason_with(listener, "is in use by", "late")
            listener.wait_for_more("/rx/signals", 5)
            assert not listener.heard("/late/signals")
            first.kill()
            listener.wait_for_more("/late/signals")


def test_a_decoder_exception_touches_no_other_receiver(tmp_path, broker, listener, port):
    data = list(itertools.islice(simulated(), 30))
    with Terminal(tmp_path / "other") as other:
        config = config_file(tmp_path, broker.url, bad=port.path, good=other.path)
        with Daemon(tmp_path, "--config", config, prelude=BROKEN_DECODER) as daemon:
            other.write(b"".join(data[:15]))
            port.write(b"poison")
            daemon.wait_for_log("bad: a fault in the decoder")
            other.write(b"".join(data[15:]))
            port.write(b"".join(data))
            wait_for(lambda: len(listener.heard("/signals")) == 60, "every epoch of both")
    assert listener.payloads("/good/signals") == listener.payloads("/bad/signals")


RECORDED_PAUSES = """
import asyncio, logging, triblue_drivers.transports.backoff
class Clock:
    async def sleep(pause_s):
        logging.warning("a pause of %.1f s, at %f", pause_s, asyncio.get_running_loop().time())
triblue_drivers.transports.backoff.asyncio = Clock
"""


def test_a_caster_that_refuses_is_asked_about_a_hundred_times_a_day(tmp_path, broker):
    with socket.create_server(("127.0.0.1", 0)) as caster:
        caster.settimeout(60)
        source = f"ntrip://me:wrong@127.0.0.1:{caster.getsockname()[1]}/ROOF"
        with Daemon(tmp_path, source, "--broker", broker.url, prelude=RECORDED_PAUSES) as daemon:
            for _ in range(12):
                with caster.accept()[0] as client:
                    client.recv(4096)
                    client.sendall(b"HTTP/1.1 401 Unauthorized\r\n\r\n")
            daemon.wait_for_log("a pause of", 12)
    pauses_s = [float(each) for each in re.findall(r"a pause of (\S+) s", daemon.log)]
    assert pauses_s[0] >= 4
    assert all(720 <= each <= 900 for each in pauses_s[8:])


def test_an_ntrip_password_reaches_the_caster_and_nothing_else(tmp_path, broker, listener):
    with socket.create_server(("127.0.0.1", 0)) as caster:
        caster.settimeout(60)
        source = f"ntrip://me:hun/t@er2@127.0.0.1:{caster.getsockname()[1]}/ROOF"
        with Daemon(tmp_path, source, "--broker", broker.url) as daemon:
            stream = b"ICY 200 OK\r\n\r\n" + b"".join(itertools.islice(simulated(), 5))
            for answer in b"HTTP/1.1 401 Unauthorized\r\n\r\n", stream:
                with caster.accept()[0] as client, client.makefile("rb") as request:
                    assert base64.b64encode(b"me:hun/t@er2") in b"".join(iter(request.readline, b"\r\n"))
                    client.sendall(answer)
            wait_for(lambda: len(listener.heard("/signals")) == 5, "the epochs")
            reason_with(listener, "password")
            reason_with(listener, "was closed")
            daemon.stop()
    stored = b"".join(each.read_bytes() for each in daemon.state.rglob("*") if each.is_file())
    for text in daemon.log, str(listener.heard()), stored.decode("latin-1"):
        assert "hun/t" not in text
        assert "er2@" not in text
