"""The page in Chromium, given messages that are made up to reach its corners."""

import csv
import itertools
import shutil

import numpy as np
import pytest

from tests.support import made_messages as made
from tests.support.dashboard import Visit
from tests.support.made_messages import START_S
from triblue.dashboard.times import unix_s

MARKUP = '<b id="planted">&amp;%{y}'
_OPACITY = """element => {
  let opacity = 1;
  for (; element; element = element.parentElement) opacity *= getComputedStyle(element).opacity;
  return opacity;
}"""


def feed(give, seconds):
    give([one for second in seconds for one in made.epoch(START_S + second)])


def test_every_empty_state_says_why(browser, broker, served, give):
    visit = Visit(browser).open(served.url)
    visit.sees("no station has published")
    visit.go(view="receiver", source="lab/rx")
    visit.sees("The broker has told nothing of lab/rx yet")
    give([("status", made.status(state="waiting", reason="the port carries only NMEA"))])
    for panel in ("sky", "signals", "blue", "ionosphere", "elevation", "clock", "multipath", "tables"):
        visit.sees("The port carries only NMEA", within=f"#{panel}")
    visit.go(view="alarms")
    visit.sees("No alarm is raised. No data comes from lab/rx.")
    broker.kill()
    visit.sees("not connected to the broker")
    assert visit.errors == []


def test_text_from_the_broker_stays_text(browser, served, give):
    stem = f"triblue/{MARKUP}/link/{MARKUP}/"
    differences = [("epoch/G", made.difference(START_S + n, n % 3, MARKUP)) for n in range(20)]
    give([*differences, ("alarm/multipath", made.alarm(START_S, message=MARKUP))], stem)
    give([("status", made.status(model=MARKUP, caveats=MARKUP)), ("clock/G", b"[")])
    visit = Visit(browser).open(served.url)
    visit.sees(f"Caveats: {MARKUP}")
    visit.sees("malformed or over a limit: 1")
    assert visit.page.locator("#planted").count() == 0
    visit.click("h1 a[href*='view=link']")
    visit.plotted("difference")
    assert MARKUP in visit.page.locator("#difference .legendtext").all_text_contents()
    visit.go(view="alarms")
    visit.sees(MARKUP, within="#history td.message")
    assert (visit.page.locator("#planted").count(), visit.errors) == (0, [])


def test_a_plot_goes_on_after_a_restart_that_kept_no_history(browser, served, give, tmp_path):
    def give_link(seconds):
        differences = [("epoch/G", made.difference(START_S + n, n % 3)) for n in seconds]
        give(differences, "triblue/lab/link/ab/")

    give_link(range(20))
    visit = Visit(browser).open(served.url, view="link", source="lab/link/ab")
    visit.wait_for_point("difference", "2015-07-23T00:00:19.000")
    assert served.stop() == 0
    visit.sees("what you see is old")
    shutil.rmtree(tmp_path / "state")
    served.start()
    give_link(range(10, 30))
    visit.wait_for_point("difference", "2015-07-23T00:00:29.000")
    visit.page.wait_for_selector("#banners:empty", state="attached")
    assert visit.errors == []


def test_plots_are_in_utc_follow_the_data_and_match_their_csv(browser, served, give):
    feed(give, range(30))
    visit = Visit(browser, timezone_id="Asia/Tokyo").open(served.url, view="receiver", source="lab/rx")
    visit.plotted("clock")
    feed(give, [*range(30, 40), *range(50, 60)])
    visit.wait_for_point("clock", "2015-07-23T00:00:59.000")
    times, values = visit.plotted("clock")["BLUE"]
    assert (times[0], times[40], times[41]) == ("2015-07-23T00:00:00.000", None, "2015-07-23T00:00:50.000")
    with visit.page.expect_download() as download:
        visit.click("#clock >> text=CSV")
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    times_s, values_ns = np.array([(unix_s(row["time"]) - START_S, float(row["time_ns"])) for row in rows]).T
    assert values_ns[0] == made.epoch(START_S)[2][1].time_ns
    less_a_line_ns = values_ns - np.polyval(np.polyfit(times_s, values_ns, 1), times_s)
    assert [value for value in values if value is not None] == pytest.approx(less_a_line_ns, abs=1e-3)
    assert len(rows) == 50

    # A slower stretch is a line, and not a row of gaps.
    feed(give, range(69, 130, 10))
    visit.wait_for_point("clock", "2015-07-23T00:02:09.000")
    assert visit.plotted("clock")["BLUE"][0][41:].index(None) == 17
    assert visit.errors == []


def test_plots_appear_before_plotly_and_give_way_to_it(browser, served, give):
    feed(give, range(30))
    visit, held = Visit(browser), []
    visit.page.route("**/plotly.min.js", lambda request: held.append(request))
    visit.open(served.url, view="receiver", source="lab/rx")
    visit.sees("2015-07-23 00:00:29", within="#clock .sketch")
    assert visit.page.locator("#signals .sketch .band").count() == len(made.SIGNALS)
    assert visit.page.get_attribute("#clock .sketch path", "d").count("L") == 29
    assert "×10⁻" in visit.page.inner_text("#adev .heights")
    visit.wait_for(lambda: held, "the request for Plotly")
    held[0].continue_()
    visit.plotted("clock")
    assert (visit.page.locator("#clock .sketch").count(), visit.errors) == (0, [])


def test_a_plot_has_its_height_while_it_loads_so_that_nothing_below_it_moves(browser, served, give):
    def height_px():
        return visit.page.locator("#multipath .plot").bounding_box()["height"]

    feed(give, range(30))
    visit, held = Visit(browser, plotly=False), []
    visit.page.route("**/api/traces?*topic=multipath*", lambda request: held.append(request), times=1)
    visit.page.goto(f"{served.url}#view=receiver&source=lab/rx")
    visit.wait_for(lambda: held, "the request")
    visit.sees("Loading…", within="#multipath")
    loading_px = height_px()
    held[0].continue_()
    visit.page.wait_for_selector("#multipath .sketch")
    assert height_px() == pytest.approx(loading_px, abs=0.1)


def test_stale_data_looks_stale_and_stays_legible(browser, served, give):
    def opacity(selector):
        return visit.page.eval_on_selector(selector, _OPACITY)

    feed(give, range(2))
    visit = Visit(browser).open(served.url)
    visit.sees("Stale")
    assert opacity(".figure") < 0.5
    assert opacity(".verdict") == 1
    seconds = itertools.count(2)
    visit.wait_for(lambda: feed(give, [next(seconds)]) or opacity(".figure") == 1, "fresh data to show")
    give([("online", b"offline")], "triblue/lab/")
    visit.sees("Station offline")


def test_every_view_fits_a_phone_and_the_theme_is_remembered(browser, served, give):
    feed(give, range(20))
    give([("alarm/multipath", made.alarm(START_S))])
    differences = [("epoch/G", made.difference(START_S + n, n % 3)) for n in range(20)]
    give(differences, "triblue/lab/link/ab/")
    visit = Visit(browser, viewport={"width": 360, "height": 740}, color_scheme="dark").open(served.url)
    for route, drawn in (
        ({}, ".trend"),
        ({"view": "receiver", "source": "lab/rx"}, "#multipath .js-line"),
        ({"view": "link", "source": "lab/link/ab"}, "#tdev .js-line"),
        ({"view": "alarms"}, "#history table"),
    ):
        visit.go(**route)
        visit.page.wait_for_selector(drawn, state="attached")
        visit.page.wait_for_selector(".sketch", state="detached")
        assert visit.page.evaluate("document.documentElement.scrollWidth") <= 360, route
    assert visit.page.get_attribute("html", "data-theme") == "dark"
    visit.click("#theme")
    visit.page.reload()
    visit.page.wait_for_selector("html[data-theme=light]")
    assert visit.errors == []
