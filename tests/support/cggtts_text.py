"""A small invented CGGTTS file."""

from triblue.cggtts.header import format_header
from triblue.cggtts.model import Header, Line, checksum
from triblue.cggtts.track_line import format_lines, layout_2e

HEADER = Header(
    revised="2023-01-02", receiver="MODEL 7", channels="20", ionosphere_source="MODEL 7", lab="TEST",
    position_m=(3_967_000.125, 1_022_500.0, 4_872_650.5), frame="ITRF", comments="invented",
    delays_ns={"GAL E1": 34.6, "GAL E5a": 25.6}, calibration_id="0001-2023", cable_ns=100.25,
    reference_ns=-3.0, reference="UTC(TEST)",
)  # fmt: skip
LINES = [
    Line(
        sat=sat, mjd=60_258, start_s=start_s, length_s=780, elevation_deg=13.9, azimuth_deg=201.7,
        refsv_ns=-41_234.5, srsv_ps_s=2.2, refsys_ns=-30.2, srsys_ps_s=-0.6, dsg_ns=0.7, iode=31,
        mdtr_ns=33.0, smdt_ps_s=4.4, mdio_ns=9.1, smdi_ps_s=0.8, msio_ns=2.0, smsi_ps_s=2.0, isg_ns=1.1,
        signal=signal,
    )
    for start_s in (600, 1560, 85_800)
    for sat in ("E03", "E24")
    for signal in ("E1", "E5a")
]  # fmt: skip
TEXT = format_header(HEADER) + "".join(f"{text}\n" for text in format_lines(LINES, layout_2e(True)))


def resummed(row):
    return row[:-2] + checksum(row[:-2])
