"""Files that other receivers and programs wrote."""

import pytest

from tests.support.data import real
from triblue.cggtts.header import format_header
from triblue.cggtts.reader import parse_cggtts, read_cggtts
from triblue.cggtts.schedule import track_starts_s
from triblue.cggtts.track_line import format_lines, layout_2e
from triblue_drivers.errors import InputError

# Version, lines read, and the numbers of the lines with an error and with a warning.
EXPECTED = {
    "gtr51/EZGTR60.258": ("2E", 2236, [], []),
    "gtr51/GZGTR560.258": ("2E", 2097, [], []),
    "odd/GSOP0159.571": ("2E", 0, [19, 20, 21], [15, 21]),
    "odd/GSOP0159.572": ("2E", 0, [19, 20, 21, 22], [16, 22]),
    "odd/GZSY8259.506": ("2E", 81, [75], [13, 16, 20]),
    "odd/GZSY8259.568": ("2E", 32, [], [13, 16]),
    "odd/RZSY8257.000": ("2E", 0, [20, 21, 22, 23], [16, 23]),
    "pair-openttp-rx/GMRX0157.607": ("2E", 768, [], []),
    "pair-openttp-rx/GMRX0257.607": ("01", 753, [], []),
    "pair-v01-nmia/javad/57490.cctf": ("01", 746, [], []),
    "pair-v01-nmia/javad/57491.cctf": ("01", 758, [], []),
    "pair-v01-nmia/trimble/57490.cctf": ("01", 718, [], []),
    "pair-v01-nmia/trimble/57491.cctf": ("01", 731, [], []),
    "polarx5tr-ugr/EZUG0060.600": ("2E", 634, [], [16]),
    "polarx5tr-ugr/GZUG0060.600": ("2E", 672, [], [16]),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_every_track_line_is_read_or_has_a_finding(name):
    path = real(f"cggtts/{name}")
    file = read_cggtts(path)
    errors, warnings = (
        [f.line for f in file.findings if f.severity == kind] for kind in ("error", "warning")
    )
    assert (file.header.version, len(file.lines), errors, warnings) == EXPECTED[name]
    body = path.read_text("latin-1").partition("hhmmss")[2].splitlines()[1:]
    assert len(file.lines) + len(errors) == sum(bool(row.strip()) for row in body)


def test_a_raw_clock_file_is_told_from_cggtts():
    with pytest.raises(InputError, match="30 s samples and no CGGTTS tracks"):
        read_cggtts(real("cggtts/polarx5tr-ugr/CTTS_GAL_30s_E1"))


@pytest.mark.parametrize("name", ["GZGTR560.258", "EZGTR60.258"])
def test_a_gtr51s_file_is_written_back_with_identical_lines(name):
    file = read_cggtts(real(f"cggtts/gtr51/{name}"))
    rows = format_lines(file.lines, layout_2e(True))
    assert rows == [line.text for line in file.lines]
    again = parse_cggtts(format_header(file.header) + "\n".join(rows))
    assert (again.header, again.lines, again.findings) == (file.header, file.lines, [])


@pytest.mark.parametrize("name", ["gtr51/GZGTR560.258", "polarx5tr-ugr/GZUG0060.600"])
def test_the_schedule_is_that_of_real_receivers(name):
    lines = read_cggtts(real(f"cggtts/{name}")).lines
    assert tuple(sorted({line.start_s for line in lines})) == track_starts_s(lines[0].mjd)
