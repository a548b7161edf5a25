"""The settings of a daemon. Field names are the keys of the config file."""

import zlib
from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]
BlueModel = Literal["none", "iono1", "iono2"]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the config file."""


class DelaySettings(Section, frozen=True):
    """Station delays. The total, internal + cable - reference, comes off each pseudorange."""

    internal_ns: dict[str, float] = field(default_factory=dict)  # by system and signal, such as G1C
    cable_ns: float = 0.0
    reference_ns: float = 0.0
    calibration_id: str = ""

    def total_ns(self, system_and_signal: str) -> float:
        return self.internal_ns.get(system_and_signal, 0.0) + self.cable_ns - self.reference_ns

    def fingerprint(self) -> str:
        """Changes when a delay or the calibration's name does."""
        values = sorted(self.internal_ns.items()), self.cable_ns, self.reference_ns, self.calibration_id
        return f"{zlib.crc32(repr(values).encode()):08x}"


class MultipathSettings(Section, frozen=True):
    window_s: Annotated[float, Meta(ge=60, le=86_400)] = 900.0
    spike_floor_m: Positive = 1.5
    spike_sigmas: Positive = 5.0


class BlueSettings(Section, frozen=True):
    model: BlueModel = "iono1"
    weights: Literal["measured", "equal"] = "measured"


class AlarmSettings(Section, frozen=True):
    multipath_on_delay_s: NonNegative = 15.0
    no_data_s: Positive = 10.0  # at least three epoch intervals are always allowed
    signal_on_delay_s: NonNegative = 30.0
    cn0_fall_db: Positive = 6.0
    clock_jump_ns: Positive = 100.0
    off_delay_s: NonNegative = 60.0


class CggttsSettings(Section, frozen=True):
    folder: str | None = None  # default: `cggtts` in the receiver's state folder
    lab: str = "LAB"
    lab_code: Annotated[str, Meta(pattern=r"^[A-Za-z0-9]{2}\Z")] = "XX"  # in file names
    receiver_code: Annotated[str, Meta(pattern=r"^[A-Za-z0-9_]{2}\Z")] = "01"  # in file names
    reference: str = ""
    frame: str = "ITRF"
    comments: str = ""
    shortest_track_s: Annotated[int, Meta(ge=60, le=780)] = 780


class ReceiverSettings(Section, frozen=True):
    name: str = "rx"
    source: str = ""
    baud: Annotated[int, Meta(ge=50, le=12_000_000)] | None = None  # None: find it
    configure: bool = False
    speed: NonNegative = 1.0  # for a file: data seconds per second; 0 is as fast as possible
    nav: tuple[str, ...] = ()
    day: date | None = field(default=None, name="date")
    position: tuple[float, float, float] | None = None  # Earth-fixed metres
    mask_deg: Annotated[float, Meta(ge=0, lt=90)] = 10.0
    clock: Literal["steered", "external", "free"] | None = None  # overrides what the stream tells
    delays: DelaySettings = field(default_factory=DelaySettings)
    multipath: MultipathSettings = field(default_factory=MultipathSettings)
    blue: BlueSettings = field(default_factory=BlueSettings)
    alarms: AlarmSettings = field(default_factory=AlarmSettings)
    cggtts: CggttsSettings = field(default_factory=CggttsSettings)


class LinkSettings(Section, frozen=True):
    """Live common view, `a` minus `b`. Each is `station/receiver`, or a receiver of this station."""

    name: str
    a: str
    b: str
    mask_deg: Annotated[float, Meta(ge=0, lt=90)] = 10.0
    step_alarm_ns: Positive | None = None


class MqttSettings(Section, frozen=True):
    broker: str | None = None  # mqtt://host:port or mqtts://host:port; None starts the embedded broker
    port: Annotated[int, Meta(ge=1, le=65_535)] = 1883  # of the embedded broker
    prefix: str = "triblue"
    username: str | None = None
    password_file: str | None = None
    password_env: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    publish_interval_s: NonNegative = 0.0  # of the per-epoch topics; 0 is every epoch
    topics: tuple[str, ...] | None = None  # measurement topics to publish; None is all
    home_assistant: bool = False


class HttpSettings(Section, frozen=True):
    listen: str = "127.0.0.1:8080"  # or "off"
    password_file: str | None = None
    password_env: str | None = None
    allowed_hosts: tuple[str, ...] = ()
    history_max_mb: Positive = 500.0


class ArchiveSettings(Section, frozen=True):
    enabled: bool = True
    max_age_days: Positive = 30.0
    max_size_mb: Positive = 2000.0  # per receiver


class NotifySettings(Section, frozen=True):
    urls: tuple[str, ...] = ()  # apprise URLs
    urls_file: str | None = None
    most_per_hour: Annotated[int, Meta(ge=1)] = 12


class Settings(Section, frozen=True):
    station: str = "lab"
    state_dir: str | None = None
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    http: HttpSettings = field(default_factory=HttpSettings)
    archive: ArchiveSettings = field(default_factory=ArchiveSettings)
    notify: NotifySettings = field(default_factory=NotifySettings)
    receivers: tuple[ReceiverSettings, ...] = field(default=(), name="receiver")
    links: tuple[LinkSettings, ...] = field(default=(), name="link")
