"""The reader on made files: versions, faults, and the ways in which people save them."""

import gzip
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.support.cggtts_text import HEADER, LINES, TEXT, resummed
from triblue.cggtts.header import format_header
from triblue.cggtts.model import checksum
from triblue.cggtts.reader import MAX_BYTES, parse_cggtts, read_cggtts
from triblue.cggtts.track_line import format_lines, layout_2e, parse_line
from triblue_drivers.errors import InputError
from triblue_drivers.files.text import decode_text

FIRST_TRACK = 20  # its line number
SAVED_AS = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16, big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "crlf twice": lambda text: text.replace("\n", "\r\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "lower case": lambda text: text.lower().encode(),
    "upper case": lambda text: text.upper().encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "no blank line": lambda text: text.replace("\n\n", "\n").encode(),
    "padded": lambda text: text.replace("\n", "   \n").encode(),
    "trimmed": lambda text: re.sub(r"(?m)^ +| +$", "", text).encode(),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "dos end mark": lambda text: text.encode() + b"\x1a",
    "latin-1": lambda text: text.replace("LAB = TEST", "LAB = Besançon").encode("latin-1"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def values(file):
    return [replace(line, text="") for line in file.lines]


def changed(number, old, new, *, resum=True):
    rows = TEXT.split("\n")
    assert old in rows[number - 1]
    rows[number - 1] = rows[number - 1].replace(old, new, 1)
    if resum:
        rows[number - 1] = resummed(rows[number - 1])
    return parse_cggtts("\n".join(rows))


def test_what_is_written_is_read_back():
    file = parse_cggtts(TEXT)
    assert (file.header, values(file), file.findings) == (HEADER, LINES, [])


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_as_people_save_it_gives_the_same_values(tmp_path, way):
    path = tmp_path / "saved.txt"
    path.write_bytes(SAVED_AS[way](TEXT))
    file = read_cggtts(path)
    assert values(file) == LINES
    assert (file.header.position_m, list(file.header.delays_ns.values())) == (HEADER.position_m, [34.6, 25.6])
    assert {finding.severity for finding in file.findings} <= {"warning"}


def test_version_02_with_glonass_slots_and_comments_after_the_checksum():
    rows = [
        "CGGTTS GPS/GLONASS DATA FORMAT VERSION = 02",
        *(f"{axis} = +3000000.25 m (GPS)" for axis in "XYZ"),
        "INT DLY = 46.5 ns (GPS), 12.0 ns (GLONASS)",
        "CAB DLY = 155.2 ns (GPS), 155.2 ns (GLONASS)",
        TEXT.split("\n")[17].replace("SAT", "PRN") + " PS1 PS2",
        resummed("  7" + TEXT.split("\n")[19][3:].replace(" E1", "L3P")) + " 12 7",
        resummed("113" + TEXT.split("\n")[19][3:].replace(" 0  0  E1", "-2  0 L1C")),
    ]
    file = parse_cggtts("\n".join(rows))
    assert (file.header.version, file.header.cable_ns) == ("02", 155.2)
    assert file.header.delays_ns == {"GPS": 46.5, "GLONASS": 12.0}
    found = [(line.sat, line.signal, line.glonass_channel, line.refsys_ns) for line in file.lines]
    assert found == [("G07", "L3P", 0, -30.2), ("R13", "L1C", -2, -30.2)]


def test_a_wrong_header_checksum_is_a_warning():
    file = changed(6, "TEST", "BEST", resum=False)
    assert values(file) == LINES
    assert [(each.line, each.severity) for each in file.findings] == [(16, "warning")]


@pytest.mark.parametrize(("written", "warns"), [("****", True), ("9999", False)])
def test_stars_and_nines_are_no_value(written, warns):
    file = changed(FIRST_TRACK, "  20  +20", f"{written}  +20")
    assert values(file) == [replace(LINES[0], msio_ns=None), *LINES[1:]]
    assert [each.line for each in file.findings] == [FIRST_TRACK] * warns


def test_values_modulo_one_second_are_brought_near_zero():
    file = changed(FIRST_TRACK, "       -302", "+9999999698")
    assert values(file) == LINES
    assert "modulo 1 s" in str(file.findings[0])


@pytest.mark.parametrize(
    ("old", "new", "resum", "cause"),
    [
        ("-302", "-303", False, "checksum"),
        ("-302", "-3,2", True, "REFSYS '-3,2' is not a whole number"),
        ("-302", "", True, "23 fields"),
        ("-302", "- 302", True, "checksum"),
        ("-302", "-302000000000", True, "overflows"),
        ("001000", "006100", True, "STTIME"),
        (" 139 ", " 939 ", True, "no direction"),
        ("E03", "X03", True, "no satellite"),
    ],
)
def test_a_bad_line_is_dropped_with_its_number(old, new, resum, cause):
    file = changed(FIRST_TRACK, old, new, resum=resum)
    (finding,) = file.findings
    assert (finding.line, finding.severity) == (FIRST_TRACK, "error")
    assert cause in finding.message
    assert values(file) == LINES[1:]


def test_two_lines_run_together_are_not_taken_for_a_comment():
    first = TEXT.split("\n")[FIRST_TRACK - 1]
    file = parse_cggtts(TEXT.replace(f"{first}\n", f"{first} "))
    assert [(each.line, each.severity) for each in file.findings] == [(FIRST_TRACK, "error")]


def test_the_track_across_midnight_belongs_to_the_day_it_began():
    last = parse_cggtts(TEXT).lines[-1]
    assert (last.mjd, last.sttime, last.start_unix_s) == (60_258, "235000", 1_699_660_200)


def test_joined_files_are_read_as_one_and_repeats_are_dropped():
    other = format_header(replace(HEADER, cable_ns=1.0)) + TEXT.split("\n")[FIRST_TRACK - 1]
    file = parse_cggtts(f"{TEXT}\ufeff{other}\n")
    assert values(file) == LINES
    assert [each.severity for each in file.findings] == ["warning", "error"]
    assert f"of line {FIRST_TRACK}" in file.findings[1].message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xb5\x62\x02\x15" * 100, "not a CGGTTS file"),
        (TEXT[:300].encode(), "cut short"),
        (TEXT.replace("= 2E", "= 3A").encode(), "version '3A'"),
        (TEXT.encode() + b" " * MAX_BYTES, "larger than"),
    ],
    ids=["empty", "binary", "cut header", "version", "huge"],
)
def test_a_file_that_cannot_be_read_is_named_with_the_cause(tmp_path, content, cause):
    path = tmp_path / "input"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"input: .*{cause}"):
        read_cggtts(path)


@given(st.integers(TEXT.index("E03"), len(TEXT)))
def test_a_cut_file_keeps_its_whole_lines(length):
    file = parse_cggtts(TEXT[:length])
    whole = TEXT[TEXT.index("E03") : length + 1].count("\n")
    assert values(file) == LINES[:whole]
    assert file.cut == ("\n" not in TEXT[length - 1 : length + 1])


@given(st.integers(TEXT.index("E03"), len(TEXT) - 1), st.integers(0, 7))
def test_a_flipped_bit_gives_no_wrong_value_and_costs_two_lines_at_most(at, bit):
    data = bytearray(TEXT.encode())
    data[at] ^= 1 << bit
    found = values(parse_cggtts(decode_text(bytes(data))))
    assert len(found) >= len(LINES) - 2
    assert all(line in LINES for line in found)


@given(st.integers(0, len(TEXT)), st.integers(0, 200), st.binary(max_size=200))
def test_any_bytes_anywhere_give_findings_or_one_refusal(at, lost, junk):
    data = TEXT.encode()
    try:
        file = parse_cggtts(decode_text(data[:at] + junk + data[at + lost :]))
    except InputError:
        assert at < TEXT.index("hhmmss")
    else:
        assert values(file) == LINES or file.findings or at + lost >= TEXT.index("E03")


@given(st.floats(), st.floats())
def test_any_value_is_written_in_its_columns_or_as_no_value(refsys_ns, dsg_ns):
    (text,) = format_lines([replace(LINES[0], refsys_ns=refsys_ns, dsg_ns=dsg_ns)], layout_2e(True))
    assert (len(text), text[-2:]) == (127, checksum(text[:-2]))
    line, _ = parse_line(text, layout_2e(True))
    assert line.dsg_ns is None or line.dsg_ns == pytest.approx(dsg_ns, abs=0.0501)
    if abs(refsys_ns) < 4e8:
        assert line.refsys_ns == pytest.approx(refsys_ns, abs=0.0501)


@given(st.text())
def test_a_users_text_stays_on_its_line_of_the_header(text):
    written = format_header(replace(HEADER, lab=text, comments=text, reference=text))
    assert written.isascii()
    assert parse_cggtts(written + TEXT[TEXT.index("E03") :]).findings == []
