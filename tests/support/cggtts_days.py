"""Many days of CGGTTS from one real day."""

from msgspec.structs import replace

from triblue.cggtts.reader import COLUMN_NAMES, read_cggtts
from triblue.cggtts.track_line import format_lines, parse_columns


def write_redated(path, folder, days_on, shift_ns=lambda _unix_s: 0.0):
    """A copy for each of `days_on`, under a standard name. `shift_ns` is added to REFSYS."""
    rows, lines = path.read_text("latin-1").splitlines(), read_cggtts(path).lines
    names_at = next(at for at, row in enumerate(rows) if COLUMN_NAMES.match(row))
    for days in days_on:
        moved = [replace(line, mjd=line.mjd + days) for line in lines]
        moved = [replace(line, refsys_ns=line.refsys_ns + shift_ns(line.start_unix_s)) for line in moved]
        text = "\n".join([*rows[: names_at + 2], *format_lines(moved, parse_columns(rows[names_at])), ""])
        (folder / f"{path.name[:2]}XX01{moved[0].mjd / 1000:.3f}").write_text(text, "latin-1")
