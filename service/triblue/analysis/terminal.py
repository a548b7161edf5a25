"""An Analysis as plain text. Nothing is cut or wrapped to the window, so it can be saved as it is."""

import textwrap
from collections.abc import Iterator

from triblue.analysis.results import Analysis
from triblue.analysis.tables import correlation_tables, gain_tables, rms_table, summary
from triblue.report.page import Table
from triblue_drivers.signals import SYSTEM_NAMES

_WIDTH = 100


def text_lines(analysis: Analysis) -> Iterator[str]:
    for label, value in ("File", analysis.file), *summary(analysis):
        yield f"{label:13}" + "".join(each if each.isprintable() else "?" for each in value)
    for correlation in analysis.correlation:
        system = correlation.system
        yield ""
        yield f"== {SYSTEM_NAMES[system]} ==".ljust(_WIDTH * 3 // 4, "=")
        for table in (
            rms_table(analysis, system),
            *correlation_tables(correlation),
            *gain_tables(analysis, system),
        ):
            yield from _table_lines(table)
    for note in analysis.notes:
        yield ""
        yield from textwrap.wrap(note, _WIDTH, break_on_hyphens=False)


def _table_lines(table: Table) -> Iterator[str]:
    rows = [table.columns, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield ""
    yield table.caption
    for label, *cells in rows:
        yield f"  {label:{widths[0]}}" + "".join(
            cell.rjust(max(width, 5) + 2) for cell, width in zip(cells, widths[1:], strict=True)
        )
