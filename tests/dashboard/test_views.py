"""The views of clocks, links, the counter, the sky and what a receiver lacks, in Chromium."""

import math
from itertools import combinations, product

import pytest
from msgspec.structs import replace

from tests.support import made_messages as made
from tests.support.dashboard import Visit
from tests.support.made_messages import START_S

RECEIVER, LINK = {"view": "receiver", "source": "lab/rx"}, {"view": "link", "source": "lab/link/ab"}


def known(values):
    return [value for value in values if value is not None]


def test_a_crystals_clock_is_plotted_less_its_offset_and_drift_with_its_stability(browser, served, give):
    def clock(second):
        ramp_ns = 253_611 + 410 * (second - 99)
        phase = {"time_phase_ns": ramp_ns + 0.01 * math.sin(second), "phase_continuous_s": second}
        frequency = {"frequency_offset": 4.1e-7, "frequency_window_s": 90}
        return made.clock(START_S + second, ramp_ns + 1.5 * math.sin(2 * second), **phase, **frequency)

    give([("clock/G", clock(second)) for second in range(100)])
    visit = Visit(browser).open(served.url)
    visit.sees("less offset 253\u202f611.00 ns, drift 410.000 ns/s", within=".trend")
    visit.sees("Frequency offset 4.1×10⁻⁷ over 90 s")
    assert visit.page.locator(".trend .heights span").all_inner_texts() == ["2", "0 ns", "−2"]
    assert visit.page.locator(".trend .widths span").last.inner_text() == "00:01:39"
    visit.go(**RECEIVER)
    traces = visit.plotted("clock")
    assert max(known(traces["BLUE"][1])) == pytest.approx(1.5, abs=0.05)
    assert max(known(traces["phase"][1])) == pytest.approx(0.01, abs=0.003)
    visit.sees("less offset 253\u202f611.00 ns, drift 410.000 ns/s", within="#clock")
    for name in "tdev", "adev":
        curves = visit.plotted(name)
        assert curves["BLUE"][1][0] > 100 * curves["phase"][1][0] > 0
    visit.sees("100 points, 1 s apart", within="#tdev")
    assert not visit.page.is_visible("#counter")
    assert visit.errors == []


def test_a_link_leads_with_the_phase_lists_the_means_that_it_takes_off_and_fits_a_phone(
    browser, served, give
):
    def difference(second):
        phase = {"phase_ns": 12.345 + 0.004 * (-1) ** second, "phase_continuous_s": second}
        phase["phase_sum_ns"] = phase["phase_ns"]
        more = {"blue_ns": 12 + second % 2, "frequency_offset": -2e-15, "frequency_window_s": 3600}
        return made.difference(START_S + second, 40 + second % 2, "L1C", **phase, **more)

    give([("epoch/G", difference(second)) for second in range(60)], "triblue/lab/link/ab/")
    visit = Visit(browser).open(served.url, **LINK)
    visit.sees("−2.0×10⁻¹⁵", within="#latest")
    assert set(known(visit.plotted("phase")["phase"][1])) == {-0.004, 0.004}
    assert set(known(visit.plotted("difference")["L1C"][1])) == {-0.5, 0.5}
    rows = [row.split("\t")[:2] for row in visit.page.locator("#scatter tbody tr").all_inner_texts()]
    assert (rows[0], rows[-1]) == (["phase", "12.345"], ["L1C", "40.500"])
    assert {"phase", "blue"} <= visit.plotted("adev").keys()
    axes = visit.page.eval_on_selector("#difference .plot", "plot => plot.data.map(t => [t.name, t.yaxis])")
    assert dict(axes) == {"L1C": "y", "average": "y", "iono_free": "y2", "blue": "y2"}

    # On a phone the legends leave most of the room to the plots.
    visit.page.set_viewport_size({"width": 390, "height": 844})
    for name in "difference", "tdev":
        visit.page.wait_for_function(f"() => document.querySelector('#{name} .plot').layout.width < 390")
        assert len(visit.plotted(name)) >= 4
        legend, plot = (visit.page.locator(f"#{name} {part}").bounding_box() for part in (".legend", ".plot"))
        assert legend["height"] < plot["height"] / 3
    assert visit.errors == []


def test_a_reason_gets_a_capital_unless_it_begins_with_a_name(browser, served, give):
    visit = Visit(browser).open(served.url)
    for said, shown in ("lab/rx is silent", "lab/rx is silent"), ("the port is busy", "The port is busy"):
        give([("status", made.status(state="waiting", state_code=1, reason=said))])
        visit.page.get_by_text(shown, exact=True).wait_for()


def test_what_a_receiver_lacks_is_listed_with_its_cure_and_its_counter_is_shown(browser, served, give):
    caveats = {"caveat_clock": 1, "caveat_position": 1, "caveat_delays": 1, "gps_l5_missing": 1}
    give([("status", made.status(protocol="ubx", epochs=9, position_error_m=45.2, **caveats))])
    visit = Visit(
        browser,
    ).open(served.url, **RECEIVER)
    visit.sees("put the antenna 45.2 m away", within="#readiness")
    commands = visit.page.locator("#readiness .command").all_inner_texts()
    assert commands == ["triblue probe", "triblue survey --help", "triblue calibrate --help"]
    assert visit.page.inner_text("#readiness .config") == "configure = true\nenable_l5 = true"

    pulses = [("pps", made.pulse(START_S + second)) for second in range(60)]
    give([*pulses, ("status", made.status(protocol="ubx", epochs=9, lab_clock=1, counter=1))])
    visit.sees("Tied to the lab's by the counter")
    assert visit.page.locator("#readiness code").count() == 0
    visit.wait_for_point("counter", "2015-07-23T00:00:59.000")
    traces = visit.plotted("counter")
    assert (
        max(known(traces["With the sawtooth corrected"][1]))
        < 0.2
        < 3
        < max(known(traces["Counter's reading"][1]))
    )
    assert len(visit.plotted("counter-tdev")) == 2
    assert visit.errors == []


def test_the_labels_of_close_satellites_cover_neither_a_dot_nor_each_other(browser, served, give):
    def meet(a, b):
        sides = ("x", "width"), ("y", "height")
        return all(a[at] < b[at] + b[size] and b[at] < a[at] + a[size] for at, size in sides)

    satellites = made.satellites(START_S, 3)
    for row, elevation_deg in zip(satellites.rows, (50, 42, 34), strict=True):
        row.azimuth_deg, row.elevation_deg = 180, elevation_deg
    give([("satellites", satellites), ("signals", made.signals(START_S, 3))])
    visit = Visit(browser, plotly=False).open(served.url, **RECEIVER)
    visit.page.wait_for_selector("#sky [data-sat=G03]")
    boxes = "all => all.map(each => each.getBBox()).map(({x, y, width, height}) => ({x, y, width, height}))"
    dots, labels = (visit.page.eval_on_selector_all(f"#sky .live {tag}", boxes) for tag in ("circle", "text"))
    assert len(labels) == 3
    assert not any(meet(*pair) for pair in (*product(dots, labels), *combinations(labels, 2)))


def test_the_sky_shows_one_system_and_a_site_change_and_multipath_comes_in_metres(browser, served, give):
    satellites, signals = made.satellites(START_S, 3), made.signals(START_S, 3)
    satellites.rows.append(replace(satellites.rows[0], sat="E07"))
    signals.rows.append(replace(signals.rows[0], sat="E07"))
    summary = "multipath/G/1C", made.multipath(START_S, rms_ns=1.0)
    give([("satellites", satellites), ("signals", signals), summary, ("site", made.site(START_S))])
    visit = Visit(browser, plotly=False).open(served.url, **RECEIVER)
    visit.sees("Site change, east: 1.00 ns for the usual 0.50, on G1C", within="#sky")
    assert visit.page.locator("#sky .changed path").count() == 1
    assert visit.page.locator("#sky .live text").all_text_contents() == ["G01", "G02", "G03"]
    assert "Table" not in visit.page.inner_text("main")
    visit.press("m", "link")
    visit.sees("Site change, east: 0.30 m", within="#sky")
    visit.sees("0.30", within="#tables")
    visit.press("Galileo", "link")
    visit.page.wait_for_selector("#sky [data-sat=E07]")
    assert visit.page.locator("#sky .live text").all_text_contents() == ["E07"]
    visit.press("Overview", "link")
    visit.sees("Multipath RMS, m")
    assert visit.errors == []


def test_signal_strength_is_shown_only_if_there_is_any_and_a_receivers_warning_is_qualified(
    browser, served, give
):
    rf = made.rf(START_S)
    give([("rf", replace(rf, frequencies=[], paths=[], jamming=None, antenna=None))])
    visit = Visit(browser, plotly=False).open(served.url, **RECEIVER)
    assert not visit.page.is_visible("#rf")
    # With no obstacles beside it, the headline has the row to itself.
    assert (
        visit.page.locator("#clock").bounding_box()["x"] == visit.page.locator("#latest").bounding_box()["x"]
    )
    give([("rf", replace(rf, time=made.rf(START_S + 60).time))])
    visit.sees("The receiver says: antenna open · jamming", within="#rf")
    visit.sees("on clean signals too", within="#rf")
