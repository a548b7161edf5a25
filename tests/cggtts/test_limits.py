import pytest
from msgspec.structs import replace

from tests.support.cggtts_text import HEADER, LINES
from triblue.cggtts.header import format_header
from triblue.cggtts.reader import parse_cggtts
from triblue.cggtts.track_line import format_lines, layout_2e

GPS = {"sat": "G07", "signal": "L1C"}


def read(lines, header=HEADER):
    return parse_cggtts(
        format_header(header) + "".join(f"{text}\n" for text in format_lines(lines, layout_2e(True)))
    )


@pytest.mark.parametrize(
    ("column", "change"),
    [
        ("SAT", {"sat": "E00"}),
        ("SAT", {"sat": "E99"}),
        ("CL", {"track_class": "ZZ"}),
        ("MJD", {"mjd": 99_999}),
        ("MJD", {"mjd": 1}),
        ("TRKL", {"length_s": 960}),
        ("TRKL", {"length_s": -30}),
        ("ELV", {"elevation_deg": -5.0}),
        ("ELV", {"elevation_deg": 91.0}),
        ("AZTH", {"azimuth_deg": 361.0}),
        ("REFSV", GPS | {"refsv_ns": 5e6}),
        ("DSG", {"dsg_ns": -0.7}),
        ("ISG", {"isg_ns": -0.7}),
        ("IOE", GPS | {"iode": 300}),
        ("IOE", {"iode": -12}),
        ("MDTR", {"mdtr_ns": -8.0}),
        ("MDTR", {"mdtr_ns": 800.0}),
        ("MDIO", {"mdio_ns": -8.0}),
        ("FR", {"glonass_channel": 3}),
        ("FR", GPS | {"sat": "R07", "glonass_channel": 40}),
        ("HC", {"hardware_channel": -1}),
        ("FRC", {"signal": "XYZ"}),
        ("FRC", {"sat": "G07"}),
    ],
)
def test_a_value_that_cannot_be_has_a_finding_despite_a_good_checksum(column, change):
    findings = read([replace(LINES[0], **change)]).findings
    assert [each.line for each in findings if column in each.message] == [20]


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("REV DATE", {"revised": "2023-13-45"}),
        ("CH", {"channels": "-3"}),
        ("X", {"position_m": (0.0, 0.0, 0.0)}),
        ("INT DLY", {"delays_ns": {"GAL E1": 3e9}}),
        ("CAB DLY", {"cable_ns": -155.2}),
        ("REF DLY", {"reference_ns": 3e9}),
    ],
)
def test_so_has_one_in_the_header(key, change):
    (finding,) = read(LINES, replace(HEADER, **change)).findings
    assert finding.message.startswith(key)


def test_a_mistake_in_every_line_loses_none_and_is_listed_twenty_times():
    file = read([replace(LINES[0], length_s=960, mjd=60_258 + 359 * at) for at in range(50)])
    assert (len(file.lines), len(file.findings)) == (50, 20)
