"""TCP and NTRIP, against a caster of our own on loopback."""

import asyncio
import base64
import contextlib
import socket
import socketserver
import ssl
import subprocess
import threading
import time
import traceback

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.ports.devices import Novatel
from tests.ports.reading import read_until
from tests.support import made_rtcm
from tests.support.data import real
from tests.support.programs import free_port, need, triblue
from triblue_drivers.control import login
from triblue_drivers.control.probe import probe
from triblue_drivers.gnsstime import GpsTime
from triblue_drivers.receiver import Connection
from triblue_drivers.transports import ntrip
from triblue_drivers.transports.address import parse_address
from triblue_drivers.transports.errors import Rejected, TransportError

SECRET = "s3cr:t/p@ss#?"
DATA = bytes(range(256)) * 300
VERSION_2 = b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\nContent-Type: gnss/data\r\n"
CHUNKED = VERSION_2 + b"Transfer-Encoding: Chunked\r\n\r\n"
TABLE = b"Content-Type: gnss/sourcetable\r\n\r\nSTR;ROOF;x\r\nSTR;MAST;x\r\nENDSOURCETABLE\r\n"


@contextlib.contextmanager
def serving(handle, tls=None):
    """Gives host:port. `handle` gets each client's socket."""

    def handler(client, *_):
        with (
            contextlib.suppress(OSError),
            tls.wrap_socket(client, server_side=True) if tls else client as peer,
        ):
            handle(peer)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


def caster(reply, requests=None, tls=None):
    def handle(client):
        request = b""
        while not request.endswith(b"\r\n\r\n") and (data := client.recv(4096)):
            request += data
        (requests if requests is not None else []).append(request)
        client.sendall(reply)

    return serving(handle, tls)


def chunks(data, size):
    pieces = (data[at : at + size] for at in range(0, len(data), size))
    return b"".join(b"%x;note\r\n%s\r\n" % (len(piece), piece) for piece in pieces) + b"0\r\n\r\n"


def everything(source, **options):
    async def read():
        async with Connection(source, **options) as connection:
            return b"".join([data async for data in connection])

    return asyncio.run(read())


def refusal(source):
    with pytest.raises(TransportError) as caught:
        everything(source)
    whole = "".join(traceback.format_exception(caught.value))
    assert "s3cr" not in whole
    assert base64.b64encode(f"user:{SECRET}".encode()).decode() not in whole
    return str(caught.value)


def test_tcp_gives_every_byte_and_sends_none():
    heard = []

    def handle(client):
        client.sendall(DATA)
        client.shutdown(socket.SHUT_WR)
        with contextlib.suppress(ConnectionResetError):
            heard.append(client.recv(100))

    with serving(handle) as place:
        assert everything(f"TCP://{place}") == DATA
    assert not any(heard)


def test_a_receiver_is_set_up_over_tcp():
    device = Novatel()

    def handle(client):
        while data := client.recv(4096):
            client.sendall(device.answer(data) + device.next_epoch())

    with serving(handle) as place:
        read_until(f"tcp://{place}", configure=True, notice="NovAtel receiver is set up", epochs=2)


@pytest.mark.parametrize(
    "reply",
    [
        b"ICY 200 OK\r\n" + DATA,
        VERSION_2 + b"\r\n" + DATA,
        CHUNKED + chunks(DATA, 7),
        CHUNKED + chunks(DATA, 70_000),
    ],
    ids=["version 1", "version 2", "small chunks", "large chunks"],
)
@pytest.mark.parametrize("password", [SECRET, "s3cr%3At%2Fp%40ss%23%3F"], ids=["pasted", "escaped"])
def test_ntrip_logs_in_and_gives_every_byte(reply, password):
    with caster(reply, requests := []) as place:
        assert everything(f"ntrip://user:{password}@{place}/ROOF") == DATA
    lines = requests[0].decode().split("\r\n")
    assert lines[0] == "GET /ROOF HTTP/1.1"
    assert f"Authorization: Basic {base64.b64encode(f'user:{SECRET}'.encode()).decode()}" in lines


def test_a_real_stream_from_a_caster_gives_its_epochs_and_is_never_configured():
    with caster(CHUNKED + chunks(real("raw/rtcm3/oem729_msm7.rtcm3").read_bytes(), 1000)) as place:
        read_until(f"ntrip://{place}/ROOF", configure=True, epochs=59, notice="takes no commands")


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"HTTP/1.1 401 Unauthorized\r\n\r\n", "refused the login"),
        (b"ERROR - Bad Password\r\n", "refused the login"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "does not have this mountpoint"),
        (b"SOURCETABLE 200 OK\r\n" + TABLE, "it offers ROOF, MAST"),
        (b"HTTP/1.1 200 OK\r\n" + TABLE, "it offers ROOF, MAST"),
        (b"HTTP/1.1 503 user:" + SECRET.encode() + b"\r\n\r\n", "status 503"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<p>", "is a web page"),
        (b"", "closed without a reply"),
        (b"$GPGGA,,,\r\n", "use tcp://"),
        (b"x" * 200_000, "it is not NTRIP"),
        (VERSION_2 + b"a: b\r\n" * 200, "header lines"),
        (CHUNKED + b"zz\r\n", "damaged chunk header"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_casters_refusal_is_explained_without_the_secret(reply, cause):
    with caster(reply) as place:
        assert cause in refusal(f"ntrip://user:{SECRET}@{place}/NOPE")


@pytest.mark.parametrize(
    ("reply", "counts"),
    [
        (b"HTTP/1.1 401 Unauthorized\r\n\r\n", True),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", True),
        (b"SOURCETABLE 200 OK\r\n" + TABLE, True),
        (b"ERROR - Bad Mountpoint\r\n", True),
        (b"HTTP/1.1 503 Busy\r\n\r\n", False),
    ],
)
def test_a_refusal_that_a_caster_counts_is_told_from_a_fault_of_its_own(reply, counts):
    with caster(reply) as place, pytest.raises(TransportError) as caught:
        everything(f"ntrip://{place}/ROOF")
    assert isinstance(caught.value, Rejected) == counts


def redirect(location):
    return f"HTTP/1.1 302 Found\r\nLocation: {location}\r\n\r\n".encode()


def test_a_redirect_to_another_caster_is_followed_without_the_login():
    with (
        caster(b"ICY 200 OK\r\n" + DATA, requests := []) as second,
        caster(redirect(f"http://{second}/Mast%201?Token=aB")) as first,
    ):
        assert everything(f"ntrip://user:{SECRET}@{first}/ROOF") == DATA
    assert requests[0].startswith(b"GET /Mast%201?Token=aB HTTP")
    assert b"Authorization" not in requests[0]


def test_a_refusal_after_a_redirect_says_that_the_login_was_kept_back():
    with caster(b"HTTP/1.1 401 No\r\n\r\n") as second, caster(redirect(f"http://{second}/M")) as first:
        assert "a login is not passed on" in refusal(f"ntrip://user:{SECRET}@{first}/ROOF")


def test_a_redirect_within_a_caster_keeps_the_login_and_a_loop_ends():
    with caster(redirect("/MAST"), requests := []) as place:
        assert "redirects more than 5 times" in refusal(f"ntrip://user:{SECRET}@{place}/ROOF")
    assert requests[-1].startswith(b"GET /MAST HTTP")
    assert b"Authorization" in requests[-1]


@pytest.mark.parametrize("location", ["", "gopher://127.0.0.1/M", "http://127.0.0.1:port/M", "/M%0D%0Ax"])
def test_a_redirect_to_no_caster_is_refused(location):
    with caster(redirect(location)) as place:
        assert "no usable address" in refusal(f"ntrip://user:{SECRET}@{place}/ROOF")


def test_a_mountpoint_that_sends_nothing_may_wait_for_a_gga():
    with caster(b"ICY 200 OK\r\n") as place:
        found = asyncio.run(probe(f"ntrip://{place}/VRS", baud=None, wait_s=0.3, ask=True))
    assert "GGA" in found.missing


def javad_on_tcp(heard):
    def handle(client):
        lines = client.makefile("rb")
        client.sendall(b"# TRE_G3TH receiver ready\r\nlogin: ")
        heard.append(lines.readline().strip())
        client.sendall(b"Password: ")
        heard.append(lines.readline().strip())
        accepted = heard[-1] == SECRET.encode()
        client.sendall(b"RE019%Logged in on /dev/tcp/a%" + DATA if accepted else b"Login incorrect.\r\n")

    return serving(handle)


def septentrio_on_tcp(heard, knows_logins=True):
    def handle(client):
        client.sendall(b"IP10>")
        heard.append(client.recv(4096))
        if not knows_logins:
            client.sendall(b"$R? " + heard[-1] + b": Invalid command!\r\nIP10>" + DATA)
        elif heard[-1] == f"login, a, {SECRET}\r".encode():
            client.sendall(b"$R! LogIn\r\n  User a logged in.\r\nIP10>" + DATA)
        else:
            client.sendall(b"$R? LogIn: Wrong username or password!\r\nIP10>")

    return serving(handle)


@pytest.mark.parametrize("receiver", [javad_on_tcp, septentrio_on_tcp])
def test_a_receiver_on_tcp_is_logged_in_to_and_only_its_data_is_handed_on(receiver):
    with receiver([]) as place:
        assert everything(f"tcp://a:{SECRET}@{place}") == DATA
        assert "refused the login" in refusal(f"tcp://a:s3cr-wrong@{place}")
        with pytest.raises(Rejected):
            everything(f"tcp://a:wrong@{place}")


def test_a_septentrio_without_accounts_is_read_and_its_echo_of_the_password_is_not_handed_on():
    with septentrio_on_tcp([], knows_logins=False) as place:
        assert everything(f"tcp://a:{SECRET}@{place}") == DATA


def test_a_login_is_not_sent_to_what_does_not_ask_for_one(monkeypatch):
    monkeypatch.setattr(login, "PROMPT_S", 0.1)
    heard = []

    def handle(client):
        client.sendall(DATA[:1000])
        heard.append(client.recv(4096))

    with serving(handle) as place:
        assert everything(f"tcp://a:{SECRET}@{place}") == DATA[:1000]
    assert heard == [b"\r"]


def test_a_javad_that_asks_for_a_login_is_named_and_gets_no_commands_as_failed_logins():
    with javad_on_tcp(heard := []) as place:
        found = asyncio.run(probe(f"tcp://{place}", baud=None, wait_s=0.3, ask=True))
    assert "tcp://user:password@host:port" in found.missing
    assert not any(heard)


def test_a_mute_caster_and_an_absent_one(monkeypatch):
    monkeypatch.setattr(ntrip, "CONNECT_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        assert "did not reply" in refusal(f"ntrip://user:{SECRET}@127.0.0.1:{mute.getsockname()[1]}/ROOF")
    source = f"ntrip://user:{SECRET}@127.0.0.1:{free_port()}/ROOF"
    assert "nothing listens there" in refusal(source)
    result = triblue("probe", source)
    assert result.returncode == 2
    assert "s3cr" not in result.stdout + result.stderr


def test_tls_needs_a_trusted_certificate(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=caster"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([need("openssl", "openssl"), *request.split(), *names], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with caster(CHUNKED + chunks(DATA, 1000), requests := [], tls) as place:
        source = f"ntrips://user:{SECRET}@{place}/ROOF"
        assert "not trusted" in refusal(source)
        assert requests == []
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert everything(source) == DATA


@pytest.mark.parametrize(
    "form", ["ntrip://user:{}", "ntrip://user:{}/ROOF", "tcp://user:{}@", "ftp://user:{}@x"]
)
def test_a_mistyped_address_does_not_repeat_the_password(form):
    with pytest.raises(TransportError, match="use tcp://host:port") as caught:
        parse_address(form.format("s3cret"))
    assert "s3cret" not in str(caught.value)


@given(st.text(max_size=20))
def test_no_password_shows_in_an_address(text):
    address = parse_address(f"ntrip://user:s3cr{text}@127.0.0.1/ROOF")
    assert str(address) == "ntrip://127.0.0.1:2101/ROOF"
    assert "s3cr" not in repr(address)


def test_a_live_stream_without_a_week_is_dated_by_the_host():
    now = GpsTime.from_unix(round(time.time()))
    with serving(lambda client: client.sendall(made_rtcm.msm(now.tow_s))) as place:
        assert [epoch.time for epoch in read_until(f"tcp://{place}", epochs=1)[0]] == [now]
        assert asyncio.run(probe(f"tcp://{place}", baud=None, wait_s=60, ask=False)).missing is None
