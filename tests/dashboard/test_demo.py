"""The page in Chromium and the terminal table, against the whole program."""

import os
import shutil
import subprocess

import pytest

from tests.support.daemon import Listener
from tests.support.dashboard import Served, Visit
from tests.support.data import real
from tests.support.programs import TRIBLUE, free_port, wait_for


def count(values):
    return sum(value is not None for value in values)


def test_the_demo_from_first_plot_to_alarm_and_restart(browser, tmp_path):
    mqtt, topics = (
        free_port(),
        ("+/demo/+/alarm/#", "+/demo/sim-b/clock/G", "+/demo/link/a-b/epoch/G", "mark"),
    )
    with (
        Served(tmp_path, "demo", "--mqtt-port", mqtt) as demo,
        Listener(tmp_path, mqtt, topics=topics) as listener,
    ):
        visit = Visit(browser)
        page = visit.page
        page.goto(demo.url)
        visit.sees("Simulated", within="[data-source='demo/sim-a']")
        page.wait_for_selector("[data-source='demo/link/a-b'] .trend polyline", state="attached")

        # The scheduled spike.
        card = page.locator("[data-source='demo/sim-a']")
        card.get_by_role("button", name="Acknowledge").click(timeout=180_000)
        visit.sees("acknowledged since")
        assert page.locator("[data-source='demo/sim-b'] .alarm").count() == 0
        page.click("nav >> text=Alarms")
        visit.sees("acknowledged by dashboard", within="#history")
        page.get_by_role("button", name="Shelve…").click()
        page.get_by_label("Length", exact=True).fill("1")
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Unshelve").click()
        visit.sees("unshelved by dashboard", within="#history")
        wait_for(
            lambda: any(each["active"] for each in listener.payloads("sim-a/alarm/multipath")), "the alarm"
        )
        assert listener.payloads("sim-b/clock/G")[-1]["time_ns"] == pytest.approx(50, abs=5)
        assert listener.payloads("a-b/epoch/G")[-1]["iono_free_ns"] == pytest.approx(0, abs=10)
        assert not any(each["active"] for each in listener.payloads("sim-b/alarm/multipath"))

        page.locator("#history").get_by_role("link", name="Traces").last.click()
        page.wait_for_selector("#signals .point", state="attached")
        spiked = page.input_value("select")
        traces = visit.plotted("signals")
        peak_ns = {name: max(y for y in traces[f"{spiked} {name}"][1] if y) for name in ("1C", "2W")}
        assert peak_ns["1C"] < 6 < 12 < peak_ns["2W"]

        page.get_by_role("link", name="Back to live").click()
        for name in ("signals", "blue", "ionosphere", "elevation", "clock", "multipath"):
            assert max(count(values) for _, values in visit.plotted(name).values()) > 30, name
        assert page.locator("#tables table").count() == 3
        assert page.locator("#sky .map path").count() > 300

        page.click("nav >> text=a-b")
        assert {"L1C", "L2C", "L5C", "average", "blue"} <= visit.plotted("difference").keys()
        assert count(visit.plotted("phase")["phase"][1]) > 600
        assert count(visit.plotted("tdev")["phase"][1]) > 5
        assert visit.errors == []

        assert demo.stop() == 0
        visit.sees("what you see is old")
        demo.start()
        page.wait_for_selector("#banners:empty", state="attached")
    assert [error for error in visit.errors if "net::ERR_CONNECTION" not in error] == []
    assert all(request.startswith(demo.url) for request in visit.requests)
    assert "Traceback" not in demo.log.read_text()


def test_a_real_recording_shows_its_clock_steps_and_a_satellites_pass(browser, tmp_path):
    recording = real("raw/greis/alpha_14h.jps")
    with Served(tmp_path, "run", recording, "--speed", 0, "--mqtt-port", free_port()) as served:
        wait_for(lambda: "recording has ended" in served.request("/api/live")[1], "the end", 300)
        visit = Visit(browser)
        visit.page.goto(f"{served.url}#view=receiver&source=lab/rx&span=86400")
        assert count(visit.plotted("tracks")["L3P"][1]) > 40
        visit.page.get_by_role("button", name="Clock").click()
        visit.sees("1 to 3 of 3", within="#events")
        assert visit.page.locator("#events >> text=clock stepped").count() == 3
        visit.page.click("#sky [data-sat=G01] circle")
        visit.sees("G01 elevation")
        visit.sees("at most one point in 30 s", within="#signals")
        degrees = [value for value in visit.plotted("elevation")["elevation"][1] if value is not None]
        assert degrees[0] < 15 and max(degrees) > 65
        assert (served.api("live")["ignored"], visit.errors) == (0, [])


def test_a_receiver_that_only_uploads_cggtts_shows_its_tracks(browser, tmp_path):
    (uploads := tmp_path / "uploads").mkdir()
    with Served(tmp_path, "run", uploads, "--mqtt-port", free_port()) as served:
        shutil.copy(next(real("cggtts/gtr51").glob("GZ*")), uploads)
        visit = Visit(browser)
        visit.page.goto(served.url)
        visit.sees("GPS REFSYS of the last track, BLUE")
        visit.page.click("h1 a")
        assert {"G BLUE", "G L1C", "G L5C"} <= visit.plotted("tracks").keys()
        assert visit.errors == []


def test_watch_redraws_the_demo_in_a_terminal(tmp_path):
    port, (screen, terminal) = free_port(), os.openpty()
    os.set_blocking(screen, False)
    shown = bytearray()

    def shows(*texts):
        try:
            shown.extend(os.read(screen, 65536))
        except BlockingIOError:
            return False
        return all(text.encode() in shown for text in texts)

    command = [*TRIBLUE, "watch", "--broker", f"mqtt://127.0.0.1:{port}"]
    settings = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=settings) as watch:
        try:
            wait_for(lambda: shows("No connection to the broker"), "the empty state")
            with Served(tmp_path, "demo", "--mqtt-port", port):
                wait_for(lambda: shows("demo/sim-a", "(simulated)", "streaming", "5X=0.", "a-b"), "the table")
        finally:
            watch.terminate()
    os.close(screen)
    os.close(terminal)
    assert watch.returncode == 0
    assert b"\x1b[2K" in shown and b"Traceback" not in shown
