"""The page in Chromium and the terminal table, against the whole program."""

import os
import shutil
import subprocess

import pytest

from tests.support.daemon import Listener
from tests.support.dashboard import Served, Visit
from tests.support.data import real
from tests.support.programs import TRIBLUE, free_port, wait_for
from triblue.dashboard.times import unix_s


def count(values):
    return sum(value is not None for value in values)


def test_the_demo_from_first_plot_to_alarm_and_restart(browser, tmp_path):
    """The alarm stands for only a minute, so the test goes by its history. test_commands.py acts on one."""

    def points(plot):
        return max(count(values) for _, values in visit.plotted(plot).values())

    mqtt, topics = (
        free_port(),
        ("+/demo/+/alarm/#", "+/demo/sim-b/clock/G", "+/demo/link/a-b/epoch/G", "mark"),
    )
    with (
        Served(tmp_path, "demo", "--mqtt-port", mqtt) as demo,
        Listener(tmp_path, mqtt, topics=topics) as listener,
    ):
        wait_for(
            lambda: any(each["active"] for each in listener.payloads("sim-a/alarm/multipath")),
            "the scheduled spike",
            400,  # it comes again after five minutes
        )
        listener.wait_for_more("a-b/epoch/G")
        assert listener.payloads("sim-b/clock/G")[-1]["time_ns"] == pytest.approx(50, abs=5)
        assert listener.payloads("a-b/epoch/G")[-1]["iono_free_ns"] == pytest.approx(0, abs=10)
        assert not any(each["active"] for each in listener.payloads("sim-b/alarm/multipath"))

        visit = Visit(browser).open(demo.url)
        page = visit.page
        visit.sees("Simulated", within="[data-source='demo/sim-a']")
        page.wait_for_selector("[data-source='demo/link/a-b'] .trend polyline", state="attached")

        visit.click("nav >> text=Alarms")
        visit.click(page.locator("#history tr", has_text="spike on").last.get_by_role("link"))
        page.wait_for_selector("#signals .point", state="attached")
        spiked = page.input_value("select")
        traces = visit.plotted("signals")
        peak_ns = {name: max(y for y in traces[f"{spiked} {name}"][1] if y) for name in ("1C", "2W")}
        assert peak_ns["1C"] < 6 < 12 < peak_ns["2W"]

        visit.press("Back to live", "link")
        for name in ("signals", "blue", "ionosphere", "elevation", "clock", "multipath"):
            assert points(name) > 30, name
        assert page.locator("#tables table").count() == 3
        assert page.locator("#sky .map path").count() > 300

        visit.press("a-b", "link")
        assert {"L1C", "L2C", "L5C", "average", "blue"} <= visit.plotted("difference").keys()
        assert points("phase") > 600
        assert count(visit.plotted("tdev")["phase"][1]) > 5

        assert demo.stop() == 0
        visit.sees("what you see is old")
        demo.start()
        page.wait_for_selector("#banners:empty", state="attached")
        page.close()
    assert visit.errors == []
    assert all(request.startswith(demo.url) for request in visit.requests)
    assert "Traceback" not in demo.log.read_text()


def test_a_real_recording_shows_its_clock_steps_and_a_satellites_pass(browser, tmp_path):
    recording = real("raw/greis/alpha_14h.jps")
    with Served(tmp_path, "run", recording, "--speed", 0, "--mqtt-port", free_port()) as served:
        wait_for(lambda: "recording has ended" in served.request("/api/live")[1], "the end", 300)
        # The status can overtake the last measurements.
        wait_for(
            lambda: served.api("live")["sources"][0]["data_time_s"] > unix_s("2015-07-23T21:18:00Z"), "them"
        )
        visit = Visit(browser).open(served.url, view="receiver", source="lab/rx", span=86400)
        visit.wait_for(lambda: count(visit.plotted("tracks")["L3P"][1]) > 40, "the tracks")
        visit.press("Clock")
        visit.sees("1 to 3 of 3", within="#events")
        assert visit.page.locator("#events >> text=clock stepped").count() == 3
        visit.click("#sky [data-sat=G01] circle")
        visit.sees("G01 elevation")
        visit.sees("at most one point in 30 s", within="#signals")
        degrees = [value for value in visit.plotted("elevation")["elevation"][1] if value is not None]
        assert degrees[0] < 15 and max(degrees) > 65
        assert (served.api("live")["ignored"], visit.errors) == (0, [])


def test_a_folder_of_cggtts_is_no_fault_and_leads_with_its_last_track_also_after_a_restart(browser, tmp_path):
    def shows_the_track():
        visit.sees("GPS REFSYS of the last track, BLUE, at 2023-11-10 23:50", within="#latest")
        visit.sees("Waiting")
        visit.page.wait_for_selector(".stale", state="detached")
        return visit.page.inner_text("#latest")

    (uploads := tmp_path / "uploads").mkdir()
    shutil.copy(next(real("cggtts/gtr51").glob("GZ*")), uploads)
    with Served(tmp_path, "run", uploads, "--mqtt-port", free_port()) as served:
        visit = Visit(browser).open(served.url)
        visit.sees("GPS REFSYS of the last track, BLUE, at 2023-11-10 23:50")
        visit.click("h1 a")
        before = shows_the_track()
        assert {"BLUE", "L1C", "L5C"} <= visit.plotted("tracks").keys()
        assert served.stop() == 0
        visit.sees("what you see is old")
        served.start()
        visit.page.wait_for_selector("#banners:empty", state="attached")
        assert shows_the_track().partition(" ns")[0] == before.partition(" ns")[0]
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
            # It cannot end while it waits to write to a terminal that nobody reads.
            wait_for(lambda: not shows() and watch.poll() is not None, "its end")
    os.close(screen)
    os.close(terminal)
    assert watch.returncode == 0
    assert b"\x1b[2K" in shown and b"Traceback" not in shown
