"""Acknowledging and shelving in Chromium, against a real daemon whose receiver is not there."""

from functools import partial

import pytest

from tests.support import made_messages as made
from tests.support.dashboard import Served, Visit, publish
from tests.support.made_messages import START_S
from tests.support.programs import Mosquitto, free_port, wait_for
from tests.support.tls_proxy import tls_proxy
from triblue.alarms.board import AlarmBoard, NamedSpike
from triblue.dashboard.times import unix_s
from triblue.payloads.events import AlarmCommand
from triblue_drivers.gnsstime import iso_utc


def test_any_alarm_is_shelved_for_any_time_behind_a_tls_proxy_with_a_password(browser, tmp_path):
    (tmp_path / "password").write_text("sesame")
    (config := tmp_path / "triblue.toml").write_text(
        f'[http]\npassword_file = "password"\n[[receiver]]\nsource = "tcp://127.0.0.1:{free_port()}"\n'
        "[receiver.alarms]\nno_data_s = 1\n"
    )
    with (
        Served(tmp_path, "run", "--config", config, "--mqtt-port", free_port()) as daemon,
        tls_proxy(tmp_path, daemon.port) as url,
    ):
        stranger = Visit(browser, ignore_https_errors=True).page
        assert [stranger.request.get(url + path).status for path in ("", "api/live", "healthz")] == [
            401,
            401,
            200,
        ]
        visit = Visit(
            browser, ignore_https_errors=True, http_credentials={"username": "a", "password": "sesame"}
        )
        page = visit.page
        visit.open(url, view="alarms")

        def alarm(kind):
            return page.request.get(f"{url}api/live").json()["sources"][0]["topics"][f"alarm/{kind}"]

        def is_shelved_for(seconds):
            shelved = alarm("multipath")
            until_s = unix_s(shelved["shelved_until"] or shelved["since"])
            return until_s - unix_s(shelved["since"]) == pytest.approx(seconds, abs=0.01)

        page.get_by_role("button", name="Acknowledge").press("Enter")
        visit.sees("acknowledged since")
        page.keyboard.press("Enter")
        assert (page.locator("dialog").count(), alarm("no_data")["state"]) == (0, "acknowledged")
        visit.sees("acknowledged by dashboard", within="#history")

        for button, length, unit, seconds in (
            ("Multipath:", "90", "minutes", 5400),
            ("Extend…", "3", "days", 259_200),
        ):
            page.get_by_role("button", name=button).press("Enter")
            page.keyboard.press("Enter")  # with no length yet, this shelves nothing
            page.get_by_label("Unit of the length").select_option(label=unit)
            page.get_by_label("Length", exact=True).fill(length)
            with page.expect_response("**/api/command") as answer:
                page.keyboard.press("Enter")
            assert answer.value.ok
            wait_for(partial(is_shelved_for, seconds), "the shelve")
        visit.press("Unshelve")
        visit.sees("unshelved by dashboard", within="#history")
        assert visit.errors == []
        assert all(request.startswith(url) for request in visit.requests)
        page.close()


def test_a_command_that_the_broker_refuses_gives_the_error(browser, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite triblue/+/+/alarm/#\ntopic read triblue/#\n")
    with (
        Mosquitto(tmp_path, f"user root\nacl_file {tmp_path / 'acl'}\n") as broker,
        Served(tmp_path, "dashboard", "--broker", broker.url) as served,
    ):
        publish(broker.port, [("alarm/multipath", made.alarm(START_S))], retain=True)
        visit = Visit(browser).open(served.url)
        visit.press("Acknowledge")
        visit.sees("nobody answered for 'lab/rx/multipath' within 5 s: may you send commands?", "#banners")
        visit.page.close()


def test_a_new_direction_is_shown_and_journalled_at_once_and_traces_outlive_a_restart(browser, served, give):
    def spike(board, second, sat, size_ns):
        found = NamedSpike(sat, "1C", size_ns, 120.0, 30.0, iso_utc(START_S + second - 5))
        return board.observe("multipath", True, f"spike on {sat}", START_S + second, spike=found)

    def show(messages):
        give([(topic, payload) for topic, payload, _ in messages], "triblue/lab/")

    board, visit = AlarmBoard("rx"), Visit(browser, viewport={"width": 360, "height": 740})
    board.observe("multipath", False, "", START_S)
    board.command(AlarmCommand(action="shelve", kind="multipath"), START_S)
    rise = spike(board, 10, "G16", 10.0)
    board.command(AlarmCommand(action="unshelve", kind="multipath"), START_S + 11)
    board.command(AlarmCommand(action="acknowledge", kind="multipath"), START_S + 12)
    turn = spike(board, 20, "G26", 25.0)
    assert (turn[0].payload.state, turn[1].payload.state) == ("acknowledged", None)
    # A smaller error is shown too, but a bad site must not flood the journal.
    assert [payload.sat for _, payload, _ in spike(board, 21, "G03", 9.0)] == ["G03"]
    show([turn[1], rise[1], turn[0]])  # not in the order of time
    visit.open(served.url, view="alarms")
    visit.sees("G26 1C, 25.00 ns", within="#standing")
    visit.sees("acknowledged since", within="#standing")
    visit.sees("from another direction: spike on G26", within="#history")
    links = [each.get_attribute("href") for each in visit.page.locator("#history tbody a").all()]
    assert [link.partition("&at=")[2] for link in links] == [
        f"{START_S + 15}&sat=G26",
        f"{START_S + 5}&sat=G16",
    ]
    message = visit.page.locator("#history td.message").first.bounding_box()
    assert message["x"] + message["width"] <= 360

    show(AlarmBoard("rx", board.snapshot()).tick(START_S + 100))
    visit.page.wait_for_selector(f"#standing a[href$='at={START_S + 16}&sat=G03']")
    assert visit.errors == []
    visit.page.close()
