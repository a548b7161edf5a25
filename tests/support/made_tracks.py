"""Made-up CGGTTS lines with known errors, as files and as payloads."""

from triblue.cggtts.header import format_header
from triblue.cggtts.model import CggttsFile, Header, Line
from triblue.cggtts.schedule import track_starts_s
from triblue.cggtts.track_line import format_lines, layout_2e
from triblue.cggtts.tracks.blue import TrackCombiner
from triblue.timing.codes import frequency_hz
from triblue_drivers.signals import L1_HZ

MJD = 60_258
PAPER_CODES = ("L1C", "L2C", "L5C")


def dispersion(code):
    return (L1_HZ / frequency_hz("G", code)) ** 2


def made_lines(value_ns, codes=PAPER_CODES, sats=range(1, 9), tracks=89, mjd=MJD, mdio_ns=0.0, **fields):
    """`value_ns(track, prn, code)` is the measured time, with its ionosphere; None leaves the line out."""
    return [
        Line(
            **{
                "sat": f"G{prn:02d}",
                "mjd": mjd,
                "start_s": start_s,
                "length_s": 780,
                "elevation_deg": 5.0 + 10 * (prn % 9),
                "refsys_ns": value - modelled_ns,
                "mdio_ns": modelled_ns,
                "dsg_ns": 0.1 * prn,
                "iode": 7,
                "signal": code,
            }
            | fields
        )
        for track, start_s in enumerate(track_starts_s(mjd)[:tracks])
        for prn in sats
        for code in codes
        if (value := value_ns(track, prn, code)) is not None
        for modelled_ns in [0.0 if code.startswith("L3") else round(mdio_ns * dispersion(code), 1)]
    ]


def write_lines(path, lines, **header):
    path.parent.mkdir(exist_ok=True)
    header = Header(
        **{"position_m": (3_967_000.0, 1_022_500.0, 4_872_650.0), "delays_ns": {"": 30.0}} | header
    )
    path.write_text(
        format_header(header) + "".join(f"{text}\n" for text in format_lines(lines, layout_2e(True)))
    )
    return path


def as_tracks(lines):
    return TrackCombiner().tracks(CggttsFile(Header(), lines, []))
