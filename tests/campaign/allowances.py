"""How long a mishap may take to be seen, and triblue to recover. The manual's figures are the only ones."""

import re
from pathlib import Path

_PAGE = (Path(__file__).resolve().parents[2] / "docs" / "evidence.md").read_text()
_SECONDS = {"s": 1, "min": 60, "h": 3600, "day": 86_400}
# The rows of the page's table: the mishaps' names, the least size, and three times.
_ROWS = [
    (re.findall(r"`(\w+)`", cells[1]), 0.0 if cells[2] == "Any" else float(cells[2].split()[0]), cells[3:6])
    for cells in ([cell.strip() for cell in line.split("|")] for line in _PAGE.splitlines())
    if len(cells) == 7 and "(`" in cells[1] and re.match(r"Any|\d", cells[2])
]
NAMED = {name for names, _, _ in _ROWS for name in names}


def time_to_be_seen_s(mishap, value, station):
    """By the first row that fits. A mishap without a row must never give a wrong value."""
    if value.quantity == "survey position_m":
        column = 2
    else:
        column = 1 if value.sides == "ab" and station.is_short else 0
    for names, least, times in _ROWS:
        if mishap.name in names and abs(mishap.size) >= least:
            return _seconds(times[column], station)
    return 0


def recovery_s(station):
    epochs, least = re.search(r"good again within (\d+ epochs) or (\d+ \w+),", _PAGE).groups()
    return max(_seconds(epochs, station), _seconds(least, station))


def _seconds(text, station):
    if text == "At once":
        return 0
    number, unit = text.split()
    return int(number) * (station.interval_s if unit.startswith("epoch") else _SECONDS[unit])
