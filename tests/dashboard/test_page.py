"""The page in Chromium, given messages that are made up to reach its corners."""

import csv
import shutil

import numpy as np
import pytest

from tests.support import made_messages as made
from tests.support.dashboard import Visit, publish
from tests.support.made_messages import START_S
from tests.support.programs import wait_for
from triblue.dashboard.times import unix_s

MARKUP = '<b id="planted">&amp;%{y}'


def feed(broker, seconds, stem="triblue/lab/rx/"):
    publish(broker.port, [one for second in seconds for one in made.epoch(START_S + second)], stem)


def test_every_empty_state_says_why(browser, broker, served):
    visit = Visit(browser)
    visit.page.goto(served.url)
    visit.sees("no station has published")
    visit.go(view="receiver", source="lab/rx")
    visit.sees("The broker has told nothing of lab/rx yet")
    publish(broker.port, [("status", made.status(state="waiting", reason="the port carries only NMEA"))])
    for panel in ("sky", "signals", "blue", "ionosphere", "elevation", "clock", "multipath", "tables"):
        visit.sees("The port carries only NMEA", within=f"#{panel}")
    visit.go(view="alarms")
    visit.sees("No alarm is raised. No data comes from lab/rx.")
    broker.kill()
    visit.sees("not connected to the broker")
    assert visit.errors == []


def test_text_from_the_broker_stays_text(browser, broker, served):
    stem = f"triblue/{MARKUP}/link/{MARKUP}/"
    differences = [("epoch/G", made.difference(START_S + n, n % 3, MARKUP)) for n in range(20)]
    publish(broker.port, [*differences, ("alarm/multipath", made.alarm(START_S, message=MARKUP))], stem)
    publish(broker.port, [("status", made.status(model=MARKUP, caveats=MARKUP)), ("clock/G", b"[")])
    visit = Visit(browser)
    visit.page.goto(served.url)
    visit.sees(f"Caveats: {MARKUP}")
    visit.sees("malformed or over a limit: 1")
    assert visit.page.locator("#planted").count() == 0
    visit.page.click("h1 a[href*='view=link']")
    visit.plotted("difference")
    assert MARKUP in visit.page.locator("#difference .legendtext").all_text_contents()
    visit.go(view="alarms")
    visit.sees(MARKUP, within="#history td.message")
    assert (visit.page.locator("#planted").count(), visit.errors) == (0, [])


def test_a_plot_goes_on_after_a_restart_that_kept_no_history(browser, broker, served, tmp_path):
    def give(seconds):
        differences = [("epoch/G", made.difference(START_S + n, n % 3)) for n in seconds]
        publish(broker.port, differences, "triblue/lab/link/ab/")

    give(range(20))
    visit = Visit(browser)
    visit.page.goto(f"{served.url}#view=link&source=lab/link/ab")
    visit.wait_for_point("difference", "2015-07-23T00:00:19.000")
    assert served.stop() == 0
    visit.sees("what you see is old")
    shutil.rmtree(tmp_path / "state")
    served.start()
    give(range(10, 30))
    visit.wait_for_point("difference", "2015-07-23T00:00:29.000")
    visit.page.wait_for_selector("#banners:empty", state="attached")
    assert [error for error in visit.errors if "net::ERR_" not in error] == []


def test_plots_are_in_utc_follow_the_data_and_match_their_csv(browser, broker, served):
    feed(broker, range(30))
    visit = Visit(browser, timezone_id="Asia/Tokyo")
    visit.page.goto(f"{served.url}#view=receiver&source=lab/rx")
    visit.plotted("clock")
    feed(broker, [*range(30, 40), *range(50, 60)])
    visit.wait_for_point("clock", "2015-07-23T00:00:59.000")
    times, values = visit.plotted("clock")["BLUE"]
    assert (times[0], times[40], times[41]) == ("2015-07-23T00:00:00.000", None, "2015-07-23T00:00:50.000")
    with visit.page.expect_download() as download:
        visit.page.click("#clock >> text=CSV")
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    times_s, values_ns = np.array([(unix_s(row["time"]) - START_S, float(row["time_ns"])) for row in rows]).T
    assert values_ns[0] == made.epoch(START_S)[2][1].time_ns
    less_a_line_ns = values_ns - np.polyval(np.polyfit(times_s, values_ns, 1), times_s)
    assert [value for value in values if value is not None] == pytest.approx(less_a_line_ns, abs=1e-3)
    assert (len(rows), visit.errors) == (50, [])


def test_a_slower_stretch_is_a_line_and_not_a_row_of_gaps(browser, broker, served):
    feed(broker, [*range(0, 100, 10), *range(100, 130)])
    visit = Visit(browser)
    visit.page.goto(f"{served.url}#view=receiver&source=lab/rx")
    visit.wait_for_point("clock", "2015-07-23T00:02:09.000")
    assert visit.plotted("clock")["BLUE"][0].index(None) == 40


def test_plots_appear_before_plotly_and_give_way_to_it(browser, broker, served):
    feed(broker, range(30))
    visit, held = Visit(browser), []
    visit.page.route("**/plotly.min.js", lambda request: held.append(request))
    visit.page.goto(f"{served.url}#view=receiver&source=lab/rx", wait_until="commit")
    visit.sees("2015-07-23 00:00:29", within="#clock .sketch")
    assert visit.page.locator("#signals .sketch .band").count() == len(made.SIGNALS)
    assert visit.page.get_attribute("#clock .sketch path", "d").count("L") == 29
    wait_for(lambda: visit.page.wait_for_timeout(10) or held, "the request for Plotly")
    held[0].continue_()
    visit.plotted("clock")
    assert (visit.page.locator("#clock .sketch").count(), visit.errors) == (0, [])


def test_stale_data_looks_stale(browser, broker, served):
    feed(broker, range(2))
    visit = Visit(browser)
    visit.page.goto(served.url)
    visit.sees("Stale")
    opacity = "getComputedStyle(document.querySelector('.figure').closest('.live')).opacity"
    assert float(visit.page.evaluate(opacity)) < 0.5
    feed(broker, [2])
    visit.page.wait_for_function(f"() => {opacity} == 1")
    publish(broker.port, [("online", b"offline")], "triblue/lab/")
    visit.sees("Station offline")


def test_every_view_fits_a_phone_and_the_theme_is_remembered(browser, broker, served):
    feed(broker, range(20))
    publish(broker.port, [("alarm/multipath", made.alarm(START_S))])
    differences = [("epoch/G", made.difference(START_S + n, n % 3)) for n in range(20)]
    publish(broker.port, differences, "triblue/lab/link/ab/")
    visit = Visit(browser, viewport={"width": 360, "height": 740}, color_scheme="dark")
    visit.page.goto(served.url)
    for route, drawn in (
        ({}, ".trend"),
        ({"view": "receiver", "source": "lab/rx"}, "#multipath .js-line"),
        ({"view": "link", "source": "lab/link/ab"}, "#tdev .js-line"),
        ({"view": "alarms"}, "#history table"),
    ):
        visit.go(**route)
        visit.page.wait_for_selector(drawn, state="attached")
        assert visit.page.evaluate("document.documentElement.scrollWidth") <= 360, route
    assert visit.page.get_attribute("html", "data-theme") == "dark"
    visit.page.click("#theme")
    visit.page.reload()
    visit.page.wait_for_selector("html[data-theme=light]")
    assert visit.errors == []
