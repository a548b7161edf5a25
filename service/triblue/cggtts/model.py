"""What a CGGTTS file holds, in nanoseconds and degrees. None is the format's "no value"."""

import zlib
from datetime import date, timedelta
from typing import Literal

from msgspec import Struct, field

from triblue.timing.codes import is_iono_free
from triblue_drivers.gnsstime import DAY_S

UNIX_ORIGIN_MJD = 40_587


class Header(Struct, frozen=True, kw_only=True):
    version: str = "2E"
    revised: str = ""  # REV DATE
    receiver: str = ""
    channels: str = ""
    ionosphere_source: str = ""  # IMS
    lab: str = ""
    position_m: tuple[float, float, float] | None = None
    frame: str = ""
    comments: str = ""
    delay_kind: str = "INT"  # INT, SYS or TOT: what `delays_ns` holds
    delays_ns: dict[str, float] = field(default_factory=dict)  # by label, such as `GPS P1`; "" in version 01
    calibration_id: str = ""
    cable_ns: float | None = None
    reference_ns: float | None = None
    unreadable_cables: tuple[str, ...] = ()  # CAB DLY or REF DLY, if its line is there and holds no number
    reference: str = ""
    measured_ionosphere: bool = True  # the lines have MSIO, SMSI and ISG

    def calibration(self) -> str:
        """Equal for two headers whose tracks had the same delays taken off."""
        return repr((self.delay_kind, sorted(self.delays_ns.items()), self.cable_ns, self.reference_ns))


class Line(Struct, frozen=True, kw_only=True):
    """One satellite, track and signal. Values hold at mid-track."""

    sat: str
    track_class: str = "FF"
    mjd: int
    start_s: int  # of the UTC day
    length_s: int
    elevation_deg: float | None = None
    azimuth_deg: float | None = None
    refsv_ns: float | None = None
    srsv_ps_s: float | None = None
    refsys_ns: float | None = None
    srsys_ps_s: float | None = None
    dsg_ns: float | None = None
    iode: int | None = None
    mdtr_ns: float | None = None
    smdt_ps_s: float | None = None
    mdio_ns: float | None = None
    smdi_ps_s: float | None = None
    msio_ns: float | None = None
    smsi_ps_s: float | None = None
    isg_ns: float | None = None
    glonass_channel: int | None = 0
    hardware_channel: int | None = 0
    signal: str = "L1C"  # FRC; version 01 has no other
    # What was taken off an E5b line. The format has no column for it, so a file seldom tells.
    e5b_group_delay_ns: float | None = None
    text: str = ""  # as it stands in the file

    @property
    def sttime(self) -> str:
        return f"{self.start_s // 3600:02d}{self.start_s // 60 % 60:02d}{self.start_s % 60:02d}"

    @property
    def start_unix_s(self) -> int:
        return midnight_unix_s(self.mjd) + self.start_s

    @property
    def measured_ns(self) -> float | None:
        """REFSYS with the modelled ionosphere put back. An L3 line had none taken out."""
        if is_iono_free(self.signal):
            return self.refsys_ns
        return None if self.refsys_ns is None or self.mdio_ns is None else self.refsys_ns + self.mdio_ns


class FileFinding(Struct, frozen=True):
    """An error means that something was dropped; a warning, that it was read all the same."""

    line: int
    severity: Literal["error", "warning"]
    message: str

    def __str__(self) -> str:
        return f"line {self.line}: {self.severity}: {self.message}"


class CggttsFile(Struct, frozen=True):
    header: Header
    lines: list[Line]
    findings: list[FileFinding]
    cut: bool = False  # it ends in the middle of a line, as a file does that is being written


def track_id(system: str, mjd: int, sttime: str) -> str:
    return f"{system}-{mjd}-{sttime}"


def mjd_of(unix_s: float) -> int:
    """The Modified Julian Date of the UTC day."""
    return int(unix_s // DAY_S) + UNIX_ORIGIN_MJD


def midnight_unix_s(mjd: int) -> int:
    return (mjd - UNIX_ORIGIN_MJD) * DAY_S


def iso_date(mjd: int) -> str:
    return str(date(1970, 1, 1) + timedelta(mjd - UNIX_ORIGIN_MJD))


def delays_id(description: str) -> str:
    """A short name for a set of delays, by which a subscriber sees that they changed."""
    return f"{zlib.crc32(description.encode(errors='replace')):08x}"


def checksum(text: str) -> str:
    return f"{sum(text.encode('latin-1', 'replace')) % 256:02X}"
