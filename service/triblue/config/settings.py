"""The settings of a daemon. Field names are the keys of the config file, and `sense` has their limits."""

import math
import re
import zlib
from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, Struct, field

from triblue_drivers.counter import COUNTER_OFF
from triblue_drivers.earth import Vector, above_marker

if TYPE_CHECKING:
    from triblue_drivers.files.span import Span

Place = tuple[str | int, ...]  # of a key, such as ("receiver", 0, "baud")
BlueModel = Literal["none", "iono1", "iono2"]
OWN_FIELDS = "given_keys", "span_s"  # of ReceiverSettings, which a config cannot set


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the config file."""


class DelaySettings(Section, frozen=True):
    """Station delays. The total, internal + cable - reference, comes off each pseudorange."""

    internal_ns: dict[str, float] = field(default_factory=dict)  # by system and signal, such as G1C
    cable_ns: float = 0.0
    reference_ns: float = 0.0
    calibration_id: str = ""
    # The counter's delay less the pulse's advance during the calibration, whose errors are in the delays.
    counter_offset_ns: float | None = None

    def total_ns(self, system_and_signal: str) -> float:
        return self.internal_ns.get(system_and_signal, 0.0) + self.cable_ns - self.reference_ns

    def fingerprint(self) -> str:
        """Changes when a delay or the calibration's name does."""
        values = sorted(self.internal_ns.items()), self.cable_ns, self.reference_ns, self.calibration_id
        return f"{zlib.crc32(repr(values).encode()):08x}"


class UncertaintySettings(Section, frozen=True):
    """Standard uncertainties of the set-up, for the budget. None is unknown."""

    internal_sigma_ns: float | None = None  # of the calibration, for the combination of signals in use
    cable_sigma_ns: float | None = None
    reference_sigma_ns: float | None = None  # with the counter and its cable, if there is one
    position_sigma_m: float | None = None


class MultipathSettings(Section, frozen=True):
    window_s: float = 900.0
    spike_floor_m: float = 0.3
    spike_sigmas: float = 5.0


class BlueSettings(Section, frozen=True):
    model: BlueModel = "iono1"
    weights: Literal["measured", "equal"] = "measured"


class AlarmSettings(Section, frozen=True):
    multipath_on_delay_s: float = 15.0
    no_data_s: float = 10.0  # at least three epoch intervals are always allowed
    signal_on_delay_s: float = 60.0
    cn0_fall_db: float = 4.5
    clock_jump_ns: float = 100.0
    max_offset_ns: float | None = None
    max_frequency_offset: float | None = None
    off_delay_s: float = 60.0


class CggttsSettings(Section, frozen=True):
    folder: str | None = None  # default: `cggtts` in the receiver's state folder
    lab: str = "LAB"
    lab_code: Annotated[str, Meta(pattern=r"^[A-Za-z0-9]{2}\Z")] = "XX"  # in file names
    receiver_code: Annotated[str, Meta(pattern=r"^[A-Za-z0-9_]{2}\Z")] = "01"  # in file names
    reference: str = ""
    frame: str = "ITRF"
    comments: str = ""
    shortest_track_s: int = 780


class RinexSettings(Section, frozen=True):
    """The daily RINEX files."""

    enabled: bool = True
    folder: str | None = None  # default: `rinex` in the receiver's state folder
    # The station in the long file names, such as NIST00USA. The default is made from the receiver's name.
    name: Annotated[str, Meta(pattern=r"^[A-Za-z0-9]{4}[0-9]{2}[A-Za-z]{3}\Z")] | None = None
    observer: str = ""
    agency: str = ""
    antenna_type: str = ""
    antenna_serial: str = ""
    # Without a cap the files stay, since they are what a lab hands in.
    max_age_days: float | None = None
    max_size_mb: float | None = None

    @property
    def header_fields(self) -> dict[str, str]:
        """Empty where nothing is set."""
        names = "observer", "agency", "antenna_type", "antenna_serial"
        return {"marker": (self.name or "").upper()} | {name: getattr(self, name) for name in names}


class CounterSettings(Section, frozen=True):
    """A time-interval counter, started by the lab's pulse and stopped by the receiver's."""

    source: str | None = None  # a serial device, tcp://host:port, or for a recording OpenTTP's logs
    baud: int = 115_200
    protocol: Literal["ticc", "scpi"] | None = None  # None: a counter that says nothing is asked in SCPI
    commands: tuple[str, ...] = ()  # SCPI, sent after each connect
    # Asks for one reading. None: READ?
    query: Annotated[str, Meta(pattern=r"^[!-~][ -~]*\Z")] | None = None
    delay_ns: float = 0.0  # of the cable from the receiver's pulse output to the counter
    pulse_advance_ns: float = 0.0  # the receiver's cable and user delays. Left out, they are as it tells

    @property
    def is_given(self) -> bool:
        return self.source not in (None, COUNTER_OFF)

    @property
    def pulse_offset_ns(self) -> float:
        """From the receiver's own idea of the second to its pulse at the counter."""
        return self.delay_ns - self.pulse_advance_ns


class ReceiverSettings(Section, frozen=True):
    name: str = "rx"
    source: str = ""
    baud: int | None = None  # None: find it
    configure: bool = False
    enable_l5: bool = False  # lets `configure` change what the receiver tracks
    speed: float = 1.0  # for a file: data seconds per second; 0 is as fast as possible
    nav: tuple[str, ...] = ()
    day: date | None = field(default=None, name="date")
    position: tuple[float, float, float] | None = None  # Earth-fixed metres
    # Up, east and north to the phase centre, from `position` or else a receiver's or a file's coordinate.
    antenna_offset_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    mask_deg: float = 10.0
    clock: Literal["steered", "external", "free"] | None = None  # overrides what the stream tells
    timing_systems: tuple[Literal["G", "E", "C", "J"], ...] = ()  # that the status speaks for; none is all
    delays: DelaySettings = field(default_factory=DelaySettings)
    uncertainty: UncertaintySettings = field(default_factory=UncertaintySettings)
    counter: CounterSettings = field(default_factory=CounterSettings)
    multipath: MultipathSettings = field(default_factory=MultipathSettings)
    blue: BlueSettings = field(default_factory=BlueSettings)
    alarms: AlarmSettings = field(default_factory=AlarmSettings)
    cggtts: CggttsSettings = field(default_factory=CggttsSettings)
    rinex: RinexSettings = field(default_factory=RinexSettings)
    # No key of the config. It names those that the user gave, such as `delays.cable_ns`, since even a
    # default overrides a recording's set-up if it was given.
    given_keys: frozenset[str] = frozenset()
    span_s: tuple[float, float] = (-math.inf, math.inf)  # no key either: --from and --to, in Unix time

    @property
    def span(self) -> "Span":
        from triblue_drivers.files.span import Span  # here, so that `--help` does not wait for numpy

        return Span(*self.span_s)

    @property
    def phase_centre_m(self) -> Vector | None:
        """Where the signals are received, if a position is given."""
        return self.position and above_marker(self.position, self.antenna_offset_m)

    @property
    def position_id(self) -> object:
        """Changes with the position and with the antenna's offset."""
        return (self.position, self.antenna_offset_m) if any(self.antenna_offset_m) else self.position


class LinkSettings(Section, frozen=True):
    """Live common view, `a` minus `b`. Each is `station/receiver`, or a receiver of this station."""

    name: str
    a: str
    b: str
    mask_deg: float = 10.0
    step_alarm_ns: float | None = None
    max_offset_ns: float | None = None
    max_frequency_offset: float | None = None


class MqttSettings(Section, frozen=True):
    broker: str | None = None  # mqtt://host:port or mqtts://host:port; None starts the embedded broker
    port: int = 1883  # of the embedded broker
    prefix: str = "triblue"
    username: str | None = None
    password_file: str | None = None
    password_env: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    publish_interval_s: float = 0.0  # of the per-epoch topics; 0 is every epoch
    topics: tuple[str, ...] | None = None  # measurement topics to publish; None is all
    home_assistant: bool = False


class HttpSettings(Section, frozen=True):
    listen: str = "127.0.0.1:8080"  # or "off"
    password_file: str | None = None
    password_env: str | None = None
    allowed_hosts: tuple[str, ...] = ()
    history_max_mb: float = 500.0


class ArchiveSettings(Section, frozen=True):
    enabled: bool = True
    max_age_days: float = 30.0
    max_size_mb: float = 2000.0  # per receiver


class NotifySettings(Section, frozen=True):
    urls: tuple[str, ...] = ()  # apprise URLs
    urls_file: str | None = None
    most_per_hour: int = 12


class Settings(Section, frozen=True):
    station: str = "lab"
    state_dir: str | None = None
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    http: HttpSettings = field(default_factory=HttpSettings)
    archive: ArchiveSettings = field(default_factory=ArchiveSettings)
    notify: NotifySettings = field(default_factory=NotifySettings)
    receivers: tuple[ReceiverSettings, ...] = field(default=(), name="receiver")
    links: tuple[LinkSettings, ...] = field(default=(), name="link")


def station_name(settings: ReceiverSettings) -> str:
    """The nine characters that begin each daily RINEX file's name."""
    if settings.rinex.name:
        return settings.rinex.name.upper()
    letters = re.sub("[^A-Z0-9]", "", settings.name.upper()).ljust(4, "X")
    # The last letter is kept, because it so often tells a lab's receivers apart.
    return f"{letters[:3]}{letters[-1]}00XXX"
