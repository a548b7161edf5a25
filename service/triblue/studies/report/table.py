"""A table of text cells, and how it is set on a terminal. A page shows the same table as HTML."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

_COLUMN_GAP = "  "


@dataclass(frozen=True)
class TextTable:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    folded: bool = False  # on a page, only the caption shows until it is clicked
    shaded: bool = False  # on a page, cells from -1.00 to 1.00 are tinted by their value
    prose: Collection[int] = ()  # on a page, these columns are set left and may wrap
    form: bool = False  # on a page, its empty cells are wide and high, to be filled in by hand

    def text(self, *, left: Collection[int] = (0,), indent: str = "", min_width: int = 0) -> str:
        """Aligned lines without the caption. The columns in `left` are set left, and the others right.

        Nothing is cut or wrapped to the window, so the text can be saved as it is.
        """
        headings = [self.columns] if any(self.columns) else []
        rows = [[printable(cell) for cell in row] for row in (*headings, *self.rows)]
        widths = [max(min_width, *map(len, column)) for column in zip(*rows, strict=True)]
        lines = []
        for row in rows:
            cells = (
                cell.ljust(widths[at]) if at in left else cell.rjust(widths[at])
                for at, cell in enumerate(row)
            )
            lines.append((indent + _COLUMN_GAP.join(cells)).rstrip())
        return "\n".join(lines)


def number(value: float | None, form: str, missing: str = "–") -> str:
    """A cell in a format such as `.3f` or `+.0%`, never with a negative zero."""
    form = "+z" + form[1:] if form.startswith("+") else "z" + form
    return format(value, form) if value is not None and math.isfinite(value) else missing


def printable(text: str) -> str:
    """Text from a file or a broker must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
