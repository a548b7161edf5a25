"""The page in Chromium, on what the pipeline publishes for excerpts of real recordings.

All tests share one broker, one server and one browser. Each has a station of its own, or only reads.
"""

import csv
import re
import shlex
import signal

import numpy as np
import pytest
from msgspec.structs import replace

from tests.support import made_messages as made
from tests.support.dashboard import Served, Visit
from tests.support.data import real
from tests.support.linked import Linked, published, simulated
from tests.support.made_messages import START_S
from tests.support.programs import Mosquitto, free_port, triblue, wait_for
from triblue import compare
from triblue.config.settings import ReceiverSettings
from triblue.dashboard.times import unix_s
from triblue.pipeline import Pipeline
from triblue.pipeline.recording import recorded_events
from triblue.simulator import Scenario
from triblue_drivers.gnsstime import DAY_S

WETTZELL = "rinex/wtzr-wtzz-2020-177/{}00DEU_R_20201770000_01D_30S_MO_120epoch.rnx"
WETTZELL_NAV = "rinex/esbc-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as running:
        yield running


@pytest.fixture(scope="module")
def served(tmp_path_factory, broker):
    with Served(tmp_path_factory.mktemp("served"), "dashboard", "--broker", broker.url) as running:
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture(scope="module")
def shared_visit(shared_browser, served):
    return Visit(shared_browser).open(served.url)


@pytest.fixture
def visit(shared_visit):
    yield shared_visit
    shared_visit.go(view="alarms")  # so that the next test's view begins anew
    errors, shared_visit.errors[:] = shared_visit.errors[:], []
    assert errors == []


def give(broker, served, source, messages):
    served.give(broker, messages, f"triblue/{source}/")


def on(messages, topic):
    return [payload for own, payload in messages if own == topic]


def known(values):
    return [value for value in values if value is not None]


@pytest.fixture(scope="module")
def canopy(broker, served):
    """An hour under trees, on a crystal that is 524 ns/s fast. The large messages are thinned to 2 min."""
    pipeline, messages, epochs = Pipeline(ReceiverSettings()), [], 0
    events = recorded_events(real("rinex/rosalia-2025-001/canopy"), ReceiverSettings())
    for event in events:
        if epochs >= 740:
            break
        for topic, payload, _ in pipeline.handle(event):
            topic = topic.partition("/")[2]
            epochs += topic == "signals"
            if topic in ("signals", "satellites"):
                wanted = epochs % 24 == 5
            else:
                wanted = topic.startswith(("clock/G", "track", "alarm", "skymap/L1", "rf")) or (
                    topic == "event" and payload.kind in ("spike", "alarm")
                )
            if wanted:
                messages.append((topic, payload))
    give(broker, served, "forest/rx", messages)
    return messages


def test_traces_opens_the_spike_that_the_alarm_names(visit, canopy):
    first = next(alarm for alarm in on(canopy, "alarm/multipath") if alarm.active)
    spikes = [event for event in on(canopy, "event") if event.kind == "spike" and event.time <= first.since]
    spike = [each for each in spikes if each.sat == "E06"][-1]
    assert spikes[-1].sat != "E06"
    assert (first.sat, first.signal, first.spike_time) == ("E06", "7Q", spike.time)
    assert (first.azimuth_deg, first.elevation_deg) == pytest.approx((166, 47), abs=0.5)
    visit.go(view="alarms")
    row = visit.page.locator("#history tr", has_text="spike on E06 7Q").last
    assert "E06 7Q +22.2 m" in first.message
    assert "E06 7Q +74 ns" in row.inner_text()
    visit.go(view="alarms", unit="m")
    assert "E06 7Q +22.2 m" in row.inner_text()
    visit.click(row.get_by_role("link"))
    visit.sees("E06 multipath", within="#signals")
    assert visit.page.locator("#signals").bounding_box()["y"] < 600  # it was scrolled to
    assert f"at={unix_s(spike.time):.0f}" in visit.page.url


@pytest.mark.parametrize("sat", ["E34", "E10"])
def test_every_spike_of_a_satellite_is_marked_in_its_own_row(visit, canopy, sat):
    spikes = [event for event in on(canopy, "event") if event.kind == "spike" and event.sat == sat]
    visit.go(view="receiver", source="forest/rx", sat=sat, span=21600)
    visit.page.wait_for_function(
        f"() => document.querySelector('#signals .plot')?.data?.[0].name.startsWith('{sat}')"
    )
    traces = visit.page.eval_on_selector("#signals .plot", "plot => plot.data.map(t => [t.name, t.y])")
    marked = [
        (row[0][4:], ns) for row, marks in zip(traces[::3], traces[2::3], strict=True) for ns in marks[1]
    ]
    assert sorted(marked) == sorted((spike.signal, spike.size_ns) for spike in spikes) != []


def test_the_event_list_pages_and_filters_in_the_chosen_unit(visit, canopy):
    spikes = [event for event in on(canopy, "event") if event.kind == "spike"]
    own = [spike for spike in spikes if spike.sat == "E06"]
    visit.go(view="receiver", source="forest/rx", sat="E06", span=21600, unit="m")
    visit.sees(f"1 to 20 of {len(spikes)}", within="#events")
    visit.press("Older")
    visit.sees(f"21 to 40 of {len(spikes)}", within="#events")
    visit.press("This satellite")
    visit.sees(f"1 to {min(len(own), 20)} of {len(own)}", within="#events")
    size_m = float(visit.page.inner_text("#events td.message").split(" of ")[1].split()[0].replace("−", "-"))
    assert size_m == pytest.approx(own[-1].size_m, abs=0.01)
    assert "unit=m" in visit.page.get_attribute(".brand", "href")


def test_a_cell_of_the_sky_tells_its_value_and_leads_to_its_passes(visit, canopy):
    rows = [row for message in on(canopy, "satellites") for row in message.rows if row.azimuth_deg]
    gone = {row.sat for row in rows} - {row.sat for row in on(canopy, "satellites")[-1].rows}

    def through(cell):
        return {
            row.sat
            for row in rows
            if abs(row.azimuth_deg - cell.azimuth_deg) <= 5
            and abs(row.elevation_deg - cell.elevation_deg) <= 2.5
        }

    cell = max(filter(through, on(canopy, "skymap/L1")[-1].cells), key=lambda each: each.rms_ns)
    visit.go(view="receiver", source="forest/rx", system=min(gone)[0])
    visit.page.wait_for_selector(f"select option:text-is('{min(gone)}')", state="attached")
    visit.page.dispatch_event(f"[data-cell='{cell.azimuth_deg:g},{cell.elevation_deg:g}']", "click")
    visit.sees(f"ns RMS of {cell.n} samples", within="#cell")
    assert float(visit.page.inner_text("#cell b").split()[0]) == pytest.approx(cell.rms_ns, abs=0.006)
    visit.sees("Passes:", within="#cell")
    passes = visit.page.locator("#cell a").all_inner_texts()
    assert {text[:3] for text in passes} == through(cell)
    visit.click(visit.page.locator("#cell a").first)
    visit.sees(f"{passes[0][:3]} multipath", within="#signals")


def test_drift_and_whole_milliseconds_are_right_at_every_span(visit, served, canopy):
    for span_s in 900, 3600, 21600, DAY_S, 7 * DAY_S, 30 * DAY_S:
        fit = served.api("residuals", source="forest/rx", topic="clock/G", span_s=span_s)
        assert fit["drift_ns_s"] == pytest.approx(524.2, abs=0.3), span_s
    visit.go(view="receiver", source="forest/rx", system="C", span=30 * DAY_S)
    visit.sees("drift 524.", within="#tracks")
    values_ns = known(visit.plotted("tracks")["BLUE"][1])
    assert len(values_ns) == 3
    assert max(map(abs, values_ns)) < 100
    # An hour of history is plotted in the detail of an hour.
    visit.go(view="receiver", source="forest/rx", system="G", span=30 * DAY_S)
    assert len(known(visit.plotted("clock")["BLUE"][1])) == len(on(canopy, "clock/G"))


def test_a_view_has_the_clock_and_the_frequency_of_the_time_that_it_shows(visit, canopy):
    def shown():
        figure, frequency = (visit.page.inner_text(f"#latest .{name}") for name in ("figure", "frequency b"))
        return float(figure.split(" ±")[0].replace("\u202f", "").replace("−", "-")), float(
            frequency.split("×")[0]
        ) * 1e-7

    clocks = [clock for clock in on(canopy, "clock/G") if clock.frequency_offset > 0]
    assert abs(clocks[60].frequency_offset - clocks[-1].frequency_offset) > 2e-11
    for clock, moment in (clocks[-1], {}), (clocks[60], {"at": unix_s(clocks[60].time)}):
        visit.go(view="receiver", source="forest/rx", system="G", **moment)
        visit.sees(f"GPS time, at 2025-01-01 {clock.time[11:19]}" if moment else "GPS time", "#latest")
        assert shown() == (
            pytest.approx(clock.time_phase_ns, abs=0.006),
            pytest.approx(clock.frequency_offset, abs=6e-12),
        )
        visit.sees("Not known to be the lab's clock", within="#latest")
    strength = on(canopy, "rf")[-1].frequencies[0]
    visit.page.wait_for_selector(
        f"#rf tr:has-text('{strength.frequency_mhz}'):has-text('{strength.cn0_dbhz:.1f}')"
    )


def test_a_receiver_leads_with_its_clock_against_utc(visit, broker, served):
    settings = ReceiverSettings(nav=(str(real(WETTZELL_NAV)),))
    pipeline, clocks = Pipeline(settings), []
    for event in recorded_events(real(WETTZELL.format("WTZZ")), settings):
        clocks += [payload for topic, payload, _ in pipeline.handle(event) if topic == "rx/clock/G"]
        if len(clocks) == 8:
            break
    give(broker, served, "utc/rx", [("clock/G", clock) for clock in clocks])
    visit.go()
    card = "[data-source='utc/rx']"
    visit.sees("Receiver clock − UTC as GPS broadcasts it", within=card)
    digits = visit.page.inner_text(f"{card} .figure").replace("\u202f", "").replace("−", "-").split()
    assert abs(clocks[-1].time_utc_ns - clocks[-1].time_ns) > 0.1
    expected = clocks[-1].time_utc_ns, clocks[-1].time_sigma_ns
    assert (float(digits[0]), float(digits[2])) == pytest.approx(expected, abs=0.006)
    assert "±" in visit.page.inner_text(f"{card} .frequency")


def test_a_links_tdev_is_that_of_compare_and_a_settling_level_is_marked(visit, broker, served):
    paths, settings = (
        [real(WETTZELL.format(name)) for name in ("WTZR", "WTZZ")],
        ReceiverSettings(nav=(str(real(WETTZELL_NAV)),)),
    )
    linked = Linked(*(published(recorded_events(path, settings), settings) for path in paths)).play()
    give(broker, served, "wettzell/link/ab", [("epoch/G", each) for each in linked.on("epoch/G")])
    expected = {
        point.tau_s: point.tdev_ns for point in compare(*paths, nav=settings.nav).result("phase").stability
    }
    visit.go(view="link", source="wettzell/link/ab", span=21600)
    visit.sees("its level is still settling", within="#latest")
    tdev_ns = dict(zip(*visit.plotted("tdev")["phase"], strict=True))
    assert tdev_ns[480] == pytest.approx(expected[480], abs=0.001)
    visit.sees("30 s apart", within="#tdev")
    assert "100" in visit.page.locator("#tdev .xtick").all_text_contents()
    assert visit.page.locator("#tdev .ytick").count() >= 2 <= visit.page.locator("#tdev .xtick").count()
    with visit.page.expect_download() as download:
        visit.click("#tdev >> text=CSV")
    rows = csv.DictReader(download.value.path().read_text().splitlines())
    assert {float(row["tau_s"]): float(row["tdev_ns"]) for row in rows if row["key"] == "phase"} == tdev_ns
    styles = visit.page.eval_on_selector(
        "#difference .plot", "plot => plot.data.map(t => JSON.stringify(t.line))"
    )
    assert len(set(styles)) == len(styles) > 5


def test_tdev_follows_data_that_comes_faster_than_time(visit, broker, served):
    noise_ns = np.random.default_rng(1).normal(size=300).round(3).tolist()
    clocks = [("clock/G", made.clock(START_S + 30 * n, value)) for n, value in enumerate(noise_ns)]
    give(broker, served, "fast/rx", clocks[:100])
    visit.go(view="receiver", source="fast/rx", span=DAY_S)
    visit.sees("100 points, 30 s apart", within="#tdev")
    give(broker, served, "fast/rx", clocks[100:])
    visit.sees("300 points, 30 s apart", within="#tdev")


def test_a_link_without_a_phase_leads_with_the_best_that_it_has(visit, broker, served):
    one_band = replace(made.difference(START_S, 12.5), iono_free_ns=None)
    give(
        broker,
        served,
        "codes/link/ab",
        [("epoch/G", one_band), ("epoch/E", made.difference(START_S, 1, blue_ns=7.25))],
    )
    for system, words in ("G", "12.50 ± 0.16 ns"), ("E", "7.25 ns"):
        visit.go(view="link", source="codes/link/ab", system=system)
        visit.sees(words, within="#latest")


def test_no_old_value_is_worded_as_live(visit, broker, served):
    status = made.status(interval_s=3600.0, satellites=9)
    pulses = [("pps", made.pulse(START_S + n)) for n in range(9)]
    give(
        broker,
        served,
        "plug/rx",
        [("status", status), *made.epoch(START_S), *pulses, *made.epoch(START_S + 8)],
    )
    visit.go(view="receiver", source="plug/rx")
    visit.sees("Streaming")
    served.process.send_signal(signal.SIGSTOP)
    try:
        visit.sees("? Not known")
        assert "Streaming" not in visit.page.inner_text("main")
        assert not re.search(r"\b[0-4] s", visit.page.inner_text(".age"))
    finally:
        served.process.send_signal(signal.SIGCONT)
    unplugged = replace(status, state="disconnected", reason="the port is gone")
    give(broker, served, "plug/rx", [("status", unplugged)])
    visit.sees("Disconnected")
    visit.sees("ns at 2015-07-23 00:00:08", within="#counter")
    visit.sees("at 2015-07-23 00:00:08", within="#latest")
    visit.sees("15 min up to 2015-07-23 00:00:00", within="#tables")
    assert not {"now", "Streaming"} & set(visit.page.inner_text("main").split())


def test_a_restart_with_the_receiver_out_shows_all_of_the_history(visit, broker, served, canopy):
    give(
        broker,
        served,
        "out/rx",
        [*(("pps", made.pulse(START_S + n)) for n in range(9)), *made.epoch(START_S + 8)],
    )
    tracks = [("track/G", made.difference(START_S + 960 * n, 3.0 + n % 2, id=str(n))) for n in range(9)]
    give(broker, served, "out/link/ab", tracks)
    assert served.stop() == 0
    served.start()
    for source in "forest/rx", "out/rx":
        give(
            broker, served, source, [("status", made.status(state="disconnected", reason="the port is gone"))]
        )
    give(broker, served, "out/link/ab", [("alarm/step", made.alarm(START_S, "normal", kind="step"))])
    visit.go(view="receiver", source="forest/rx")
    visit.page.wait_for_selector("#sky .map path")
    visit.sees("GPS time, at 2025-01-01", within="#latest")
    assert {"GPS", "Galileo", "BeiDou"} <= set(visit.page.locator("[aria-label=System] a").all_inner_texts())
    visit.go(view="receiver", source="out/rx")
    assert len(known(visit.plotted("counter")["Counter's reading"][1])) == 9
    visit.go(view="link", source="out/link/ab")
    assert len(known(visit.plotted("difference")["average"][1])) == 9
    visit.sees("12.00 ± 0.71 ns", within="#latest")
    assert "no data yet" not in visit.page.inner_text("main")


@pytest.mark.parametrize(
    ("recording", "nav", "obstacle", "why_no_time"),
    [
        ("raw/ubx/l1_coldstart_timtp.ubx", None, "Only one band", "One band, and no broadcast ionosphere"),
        ("raw/ubx/f9t_5min.ubx", None, "There are no ephemerides", "No ephemeris yet"),
        (WETTZELL.format("WTZR"), WETTZELL_NAV, "It is not surveyed", None),
    ],
)
def test_the_real_obstacles_are_listed_with_commands_that_work(
    browser, tmp_path, recording, nav, obstacle, why_no_time
):
    flags = "--speed", 0, "--mqtt-port", free_port(), *(["--nav", real(nav)] if nav else [])
    with Served(tmp_path, "run", real(recording), *flags) as daemon:
        wait_for(lambda: '"ended"' in daemon.request("/api/live")[1], "the end", 300)
        visit = Visit(browser, plotly=False).open(daemon.url)
        if why_no_time:
            visit.sees(why_no_time)
        visit.go(view="receiver", source="lab/rx")
        visit.sees(obstacle, within="#readiness")
        visit.sees("Recording ended")
        visit.page.wait_for_selector(".stale, .pill.bad", state="detached")
        assert "recording has ended" not in visit.page.inner_text(".grid >> nth=0")
        commands = visit.page.locator("#readiness .command").all_inner_texts()
        visit.page.close()
        assert commands
        for command in commands:
            result = triblue(*shlex.split(command)[1:])
            assert result.returncode == 0, (command, result.stderr)


def test_a_link_follows_a_side_that_says_it_is_gone(visit, broker, served):
    side = simulated(Scenario(), 3)
    link = Linked(side, side).play().link
    for state in "streaming", "disconnected":
        link.handle(1, replace(side[0], state=state, reason="the port is gone"))
        [status] = [payload for topic, payload, _ in link.tick(START_S) if topic.endswith("status")]
        assert status.state == {"disconnected": "waiting"}.get(state, state)
    give(broker, served, "gone/link/ab", [("epoch/G", made.difference(START_S, 1.0)), ("status", status)])
    visit.go(view="link", source="gone/link/ab")
    visit.sees("lab/b is disconnected (the port is gone)")
    visit.sees("at 2015-07-23 00:00:00", within="#latest")


def test_a_report_names_its_lines_as_its_table_does_and_fits_on_a4(browser, tmp_path):
    paths = [real(WETTZELL.format(name)) for name in ("WTZR", "WTZZ")]
    report = tmp_path / "report.html"
    assert triblue("compare", *paths, "--nav", real(WETTZELL_NAV), "--report", report).returncode == 0
    page = Visit(browser).page
    page.goto(report.as_uri())
    page.wait_for_function("() => !document.querySelector('figure:not(:has(.main-svg))')")
    lines = page.eval_on_selector(
        ".js-plotly-plot", "plot => plot.data.map(t => [t.name, JSON.stringify(t.line)])"
    )
    assert {name for name, _ in lines} <= set(page.locator("td:first-child").all_inner_texts())
    assert len({style for _, style in lines}) == len(lines) > 5
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.set_viewport_size({"width": 703, "height": 1000})  # 186 mm
    page.wait_for_function("() => innerWidth === 703")
    edges = page.eval_on_selector_all(
        "table, .main-svg", "all => all.map(each => each.getBoundingClientRect().right)"
    )
    page.close()
    assert max(edges) <= 703
