"""Each value's own verdict, in the metrics and on the page, and the buttons of figures."""

import asyncio

from prometheus_client.parser import text_string_to_metric_families

from tests.support import made_messages as made
from tests.support.dashboard import Visit
from tests.support.made_messages import START_S, wire
from triblue.dashboard import headline, metrics
from triblue.dashboard.history.records import frame_rows
from triblue.dashboard.network import Network
from triblue.payloads.tracks import Track, TrackBlue
from triblue.studies.report.page import PageSection, write_report
from triblue_drivers.gnsstime import iso_utc

CLOCKS = [
    ("status", made.status(lab_clock=0, caveats="E has no delays")),
    ("clock/G", made.clock(START_S, 50.0, lab_clock=1)),
    ("clock/E", made.clock(START_S, 91.0, "E", caveats="E has no delays")),
]


def track(time_s, *times_ns):
    blue = [
        TrackBlue(sat=f"G0{n}", signals="L1P L2P", pair="L1P L2P", time_ns=ns, time_pair_ns=ns, iono_ns=0)
        for n, ns in enumerate(times_ns, start=1)
    ]
    start = {"time": iso_utc(time_s), "mjd": 57226, "sttime": "000000"}
    return Track(**start, id=str(time_s), system="G", rows=[], blue=blue, lab_clock=1)


def sampled(messages, name, label, source="lab/rx"):
    network = Network("triblue")
    for topic, payload in messages:
        network.receive(f"triblue/{source}/{topic}", wire(payload), False, metrics.time.monotonic())
    text = asyncio.run(metrics.exposition(network, history_saved=True, unrecorded=0)).decode()
    samples = (each for family in text_string_to_metric_families(text) for each in family.samples)
    return {each.labels[label]: each.value for each in samples if each.name == f"triblue_{name}"}


def test_each_clock_and_difference_has_its_flag_in_the_metrics():
    assert sampled(CLOCKS, "clock_lab_clock", "system") == {"G": 1, "E": 0}
    link = [("epoch/G", made.difference(START_S, 1.0, average_lab_clock=1))]
    assert sampled(link, "link_lab_clock", "estimate", "lab/link/ab") == {"average": 1, "iono_free": 0}


def test_utc_and_the_sigmas_of_frequencies_are_in_the_metrics():
    clocks = [("clock/G", made.clock(START_S, 50.0, time_utc_ns=47.0, frequency_sigma=1e-13)), CLOCKS[2]]
    assert sampled(clocks, "clock_utc_offset_seconds", "system") == {"G": 47e-9}
    assert sampled(clocks, "clock_frequency_sigma_ratio", "system") == {"G": 1e-13}
    link = [("epoch/G", made.difference(START_S, 1.0, frequency_sigma=2e-14))]
    assert sampled(link, "link_frequency_sigma_ratio", "system", "lab/link/ab") == {"G": 2e-14}


def test_a_receiver_with_only_tracks_has_the_clock_of_its_newest_in_the_metrics():
    tracks = [("track", track(START_S + 960, 10.0, 14.0)), ("track", track(START_S, 99.0))]
    assert sampled(tracks, "clock_offset_seconds", "system") == {"G": 12e-9}
    assert sampled(tracks, "clock_lab_clock", "system") == {"G": 1}
    between_uploads = [*tracks, ("status", made.status(state="waiting", state_code=1))]
    assert sampled(between_uploads, "clock_offset_seconds", "system") == {"G": 12e-9}


def test_a_track_without_a_blue_leads_with_its_commonest_signal_which_its_verdict_is_not_about():
    rows = {"G L2P": (7.0, 3, 0), "G L1C": (5.0, 8, 0)}
    with_blue = frame_rows(track(START_S, 10.0, 14.0)) | rows
    headlines = [headline.of_rows("cggtts/G", frame, START_S) for frame in (with_blue, rows)]
    assert [(one.estimate, one.value_ns, one.lab_clock) for one in headlines] == [
        ("BLUE", 12.0, True),
        ("L1C", 5.0, False),
    ]


def test_the_page_shows_the_verdict_of_the_value_and_no_toolbar(browser, served, give):
    give([*CLOCKS, ("clock/G", made.clock(START_S + 1, 50.0, lab_clock=1))])
    give([("track", track(START_S, 10.0))], "triblue/lab/gtr/")
    difference = made.difference(START_S, 1.0, average_lab_clock=1, caveats="L5 has no delay")
    give([("epoch/G", difference)], "triblue/lab/link/ab/")
    visit = Visit(browser).open(served.url)
    for source in "lab/rx", "lab/gtr", "lab/link/ab":
        visit.sees("✓ Lab's clock", within=f"[data-source='{source}']")
    visit.sees("91.00 ns ?", within="[data-source='lab/rx']")
    visit.sees("Not known to be the lab's clock: L5 has no delay", within="[data-source='lab/link/ab']")
    visit.go(view="receiver", source="lab/rx", system="G")
    visit.plotted("clock")
    visit.sees("✓ Lab's clock", within="#latest")
    assert visit.page.locator(".modebar-btn").count() == 0
    assert visit.errors == []


def test_a_reports_figures_have_only_buttons_that_keep_the_data_here(browser, tmp_path):
    figures = [{"data": [{"y": [1, 2]}]}, {"data": [{"type": "scatterpolar", "r": [1], "theta": [0]}]}]
    write_report(tmp_path / "report.html", "Report", [PageSection("Figures", figures)])
    visit = Visit(browser)
    visit.page.goto((tmp_path / "report.html").as_uri())
    visit.page.locator(".modebar").nth(1).wait_for(state="attached")
    titles = visit.page.eval_on_selector_all(".modebar-btn", "all => all.map(each => each.dataset.title)")
    assert {title.split()[0] for title in titles} == {"Download", "Zoom", "Pan", "Autoscale", "Reset"}
    assert visit.errors == []
