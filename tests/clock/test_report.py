"""The page that a laboratory signs, as Chromium lays it out for paper."""

from tests.support.dashboard import chromium
from tests.support.data import real
from tests.support.programs import triblue


def test_the_plots_stay_within_the_margins_and_the_signatures_name_the_result(tmp_path):
    report = tmp_path / "report.html"
    triblue("clock", real("cggtts/gtr51/GZGTR560.258"), "--report", report, check=True)
    with chromium() as browser:
        page = browser.new_page()
        page.goto(report.as_uri())
        page.wait_for_function("() => !document.querySelector('figure:not(:has(.main-svg))')")
        page.emulate_media(media="print")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        margin, *edges = page.eval_on_selector_all(
            "body, table, .main-svg", "all => all.map(each => each.getBoundingClientRect().right)"
        )
        signed = page.locator("section").last.inner_text()
    assert max(edges) <= margin + 1
    assert "REF_IN against GPS time, 2023-11-10 00:16:30 to" in signed
