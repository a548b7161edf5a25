import base64

import pytest

from triblue.config.settings import HttpSettings
from triblue.dashboard.access import Access
from triblue_drivers.errors import InputError


def status(access, **headers):
    refusal = access.refusal(headers, needs_password=True)
    return refusal.status if refusal else 200


@pytest.mark.parametrize("listen", ["127.0.0.1:8080", "localhost:8080", "[::1]:8080", "8080", ":8080"])
def test_loopback_needs_no_password(listen):
    assert status(Access(HttpSettings(listen=listen)), Host="localhost:8080") == 200


@pytest.mark.parametrize("listen", ["0.0.0.0:8080", "[::]:8080", "192.0.2.1:80", "gnss.example:80"])
def test_any_other_address_needs_one(listen):
    with pytest.raises(InputError, match="password_file or password_env"):
        Access(HttpSettings(listen=listen))


@pytest.mark.parametrize(
    "listen", ["", "localhost", "localhost:http", "localhost:99999", "a@localhost:80", "[:80"]
)
def test_a_bad_address_is_named(listen):
    with pytest.raises(InputError, match="host:port"):
        Access(HttpSettings(listen=listen))


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({"Host": "127.0.0.1:9000", "Origin": "http://127.0.0.1:9000"}, 200),
        ({"Host": "GNSS.example", "Origin": "https://gnss.example"}, 200),
        ({"Host": "127.0.0.1:8080", "Origin": "https://gnss.example"}, 200),
        ({}, 403),
        ({"Host": "other.example:8080"}, 403),
        ({"Host": "localhost.other.example"}, 403),
        ({"Host": "localhost:8080", "Origin": "http://other.example"}, 403),
        ({"Host": "localhost:8080", "Origin": "http://localhost:3000"}, 403),
        ({"Host": "localhost:8080", "Origin": "null"}, 403),
    ],
)
def test_host_and_origin(headers, expected):
    assert status(Access(HttpSettings(allowed_hosts=("gnss.example",))), **headers) == expected


def test_the_password_serves_as_basic_login_and_as_token(monkeypatch):
    monkeypatch.setenv("PAGE_PASSWORD", "pá:ss")
    access = Access(HttpSettings(listen="0.0.0.0:8080", password_env="PAGE_PASSWORD"))
    basic = "Basic " + base64.b64encode("anyone:pá:ss".encode()).decode()
    tries = {basic: 200, "Bearer pá:ss": 200, "Bearer pá": 401, "Basic é": 401, "pá:ss": 401, "": 401}
    assert {each: status(access, Host="192.0.2.1:8080", Authorization=each) for each in tries} == tries
    assert status(access, Host="other.example", Authorization=basic) == 403
