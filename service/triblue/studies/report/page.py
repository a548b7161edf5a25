"""One HTML file that needs no network: sections of text, tables and Plotly figures.

Headings, text and cells are escaped. Plotly reads a few tags in a figure's own labels, so pass a user's
text through html.escape before it goes into one.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import msgspec

from triblue.studies.report.destination import replacing
from triblue.studies.report.plotly_script import plotly_script
from triblue.studies.report.table import TextTable

# Plotly's {"data": [...], "layout": {...}}. It may hold numpy arrays; NaN becomes a gap.
Figure = dict[str, Any]

# Okabe and Ito's colours, which stay apart for the colour-blind.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#555555", "#b8a800")
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"

Part = str | TextTable | Figure | list[TextTable] | list[Figure]


@dataclass(frozen=True)
class PageSection:
    """A string among the parts is a paragraph. A list is shown side by side where there is room."""

    heading: str
    parts: Sequence[Part]


def write_report(path: Path, title: str, sections: Sequence[PageSection], *, paper: bool = False) -> None:
    """A page for `paper` is as wide as A4 on the screen too, since a plot is not drawn anew for printing."""
    with replacing(path) as page:
        page.writelines(_page(title, sections, ["page.css", "paper.css"] if paper else ["page.css"]))


def _page(title: str, sections: Sequence[PageSection], style_files: list[str]) -> Iterator[str]:
    here = Path(__file__).parent
    style = "".join((here / name).read_text("utf-8") for name in style_files)
    yield (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,">\n<title>{escape(title)}</title>\n'
        f"<style>{style}</style>\n<h1>{escape(title)}</h1>\n<nav>"
    )
    yield from (f'<a href="#s{at}">{escape(section.heading)}</a>' for at, section in enumerate(sections))
    yield "</nav>\n"
    for at, section in enumerate(sections):
        yield f'<section id="s{at}">\n<h2>{escape(section.heading)}</h2>\n'
        for part in section.parts:
            if isinstance(part, list):
                yield f'<div class="beside">{"".join(map(_part, part))}</div>\n'
            else:
                yield _part(part)
        yield "</section>\n"
    yield "<script>" + plotly_script().read_text("utf-8").replace("</script", "<\\/script") + "</script>\n"
    drawing = (here / "page.js").read_text("utf-8")
    yield f"<script>const COLOURS = {_json(COLOURS)};\n{drawing}</script>\n</html>\n"


def _part(part: str | TextTable | Figure) -> str:
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>\n"
    if isinstance(part, dict):
        return f'<figure><script type="application/json">{_json(part)}</script><div></div></figure>\n'
    caption = f"<caption>{escape(part.caption)}</caption>" if part.caption else ""
    head = f"<thead>{_row(part.columns, 'th', part.prose)}</thead>" if any(part.columns) else ""
    body = "".join(_row(row, "td", part.prose, shaded=part.shaded) for row in part.rows)
    if part.folded:
        table = f'<div class="table"><table>{head}{body}</table></div>'
        return f"<details><summary>{escape(part.caption)}</summary>{table}</details>\n"
    classes = "table form" if part.form else "table"
    return f'<div class="{classes}"><table>{caption}{head}{body}</table></div>\n'


def _row(cells: Sequence[str], tag: str, prose: Collection[int], *, shaded: bool = False) -> str:
    marked = []
    for column, cell in enumerate(cells):
        style = ' class="prose"' if column in prose else _tint(cell) if shaded else ""
        marked.append(f"<{tag}{style}>{escape(cell)}</{tag}>")
    return "<tr>" + "".join(marked) + "</tr>\n"


def _tint(cell: str) -> str:
    if not re.fullmatch(r"-?[01]\.[0-9]+", cell):
        return ""
    colour = COLOURS[cell.startswith("-")]
    return f' style="background: {colour}{round(min(abs(float(cell)), 1) * 150):02x}"'


def _json(value: object) -> str:
    return msgspec.json.encode(value, enc_hook=lambda array: array.tolist()).decode().replace("<", "\\u003c")
