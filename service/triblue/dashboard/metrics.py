"""The Network as Prometheus metrics, in base units. No series is per satellite.

A measurement that is stale or null has no sample, so that a graph shows a gap and not the last value.
"""

import asyncio
import time
from collections.abc import Iterable

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from triblue.dashboard.network import Network
from triblue.dashboard.source import Source
from triblue.payloads.rf import Rf

_MAX_RF_ROWS = 32  # more than any receiver has, so that a wrong message cannot flood the page
_STATUS_COUNTERS = {
    "epochs": "Epochs decoded.",
    "bad_frames": "Frames with a wrong checksum.",
    "reconnects": "Times the receiver's port was opened again.",
    "dropped_messages": "Measurements dropped on the way to the broker.",
}
GAUGES = {
    "broker_connected": "1 while the dashboard is subscribed to the broker.",
    "history_saved": "1 while the history is written to disk.",
    "station_online": "1 while the station's daemon is connected to the broker.",
    "streaming": "1 while fresh measurements arrive from the receiver or link.",
    "data_age_seconds": "Time since the last measurement arrived.",
    "alarm_active": "1 while the alarm is raised, also when acknowledged or shelved.",
    "alarm_state": "0 normal, 1 active, 2 acknowledged, 3 shelved, 4 unknown.",
    "simulated": "1 for a simulated receiver.",
    "lab_clock": "1 if all times of the receiver are known to be the lab's clock.",
    "satellites": "Satellites tracked.",
    "clock_offset_seconds": "Receiver clock minus system time.",
    "clock_lab_clock": "1 if that system's clock offset is known to be that of the lab's clock.",
    "clock_sigma_seconds": "Standard uncertainty of the clock offset from code noise.",
    "clock_phase_offset_seconds": "Receiver clock minus system time, carried by the carrier phase.",
    "clock_phase_sigma_seconds": "Standard uncertainty of that offset's level.",
    "clock_frequency_offset_ratio": "Fractional frequency of the receiver clock against system time.",
    "clock_frequency_sigma_ratio": "Standard uncertainty of that frequency.",
    "clock_utc_offset_seconds": "Receiver clock minus the UTC that the system broadcasts.",
    "pps_offset_seconds": "From the lab's pulse to the receiver's, with the sawtooth corrected.",
    "position_error_meters": "Distance of the position from the measured one, if they differ.",
    "site_change_ratio": "The last day's multipath over the usual, in the worst sector of the sky.",
    "cn0_dbhz": "Mean C/N0 of the stronger half of a frequency's satellites.",
    "cn0_usual_dbhz": "Its mean over a day.",
    "cn0_fall_db": "Median of each satellite's C/N0 below its own mean of ten minutes.",
    "cn0_lasting_fall_db": "The last ten minutes' C/N0 below the usual.",
    "rf_jamming": "1 while the receiver itself reports jamming.",
    "rf_spoofing": "1 while the receiver itself reports spoofing.",
    "rf_antenna_state": "0 not told, 1 ok, 2 open, 3 short.",
    "rf_gain_db": "Gain of one radio path of the receiver.",
    "rf_gain_ratio": "Gain of one radio path, as a share of its range.",
    "rf_noise": "Noise of one radio path, in the receiver's own unit.",
    "multipath_rms_seconds": "Rolling RMS of the 60 s average of code minus carrier.",
    "noise_and_multipath_rms_seconds": "Rolling RMS of code minus carrier.",
    "link_difference_seconds": "Common-view difference, A minus B.",
    "link_lab_clock": "1 if that difference is known to be that of the two labs' clocks.",
    "link_frequency_offset_ratio": "Fractional frequency of A against B, from the carrier phase.",
    "link_frequency_sigma_ratio": "Standard uncertainty of that frequency.",
}
COUNTERS = {
    "messages_received": "Messages from the broker.",
    "messages_malformed": "Messages ignored because they do not match their topic's schema.",
    "messages_over_limit": "Messages ignored, or left out of the history, because of a limit.",
    **_STATUS_COUNTERS,
}


async def exposition(network: Network, *, history_saved: bool, unrecorded: int) -> bytes:
    """In small steps, since receivers may share the event loop."""
    metrics = _Metrics(network, history_saved, unrecorded)
    for source in network.sorted_sources():
        now_s = time.monotonic()
        metrics.add_source(source, network.state(source, now_s), now_s)
        await asyncio.sleep(0)
    return await asyncio.to_thread(metrics.text)


class _Metrics(Collector):
    def __init__(self, network: Network, history_saved: bool, unrecorded: int) -> None:
        self._families = {
            name: Metric(f"triblue_{name}", text, kind)
            for kind, texts in (("gauge", GAUGES), ("counter", COUNTERS))
            for name, text in texts.items()
        }
        self._add("broker_connected", network.connected)
        self._add("history_saved", history_saved)
        self._add("messages_received", network.received)
        self._add("messages_malformed", network.malformed)
        self._add("messages_over_limit", network.over_limit + unrecorded)
        for station, online in network.online.items():
            self._add("station_online", online, station=station)

    def collect(self) -> Iterable[Metric]:
        return [family for family in self._families.values() if family.samples]

    def text(self) -> bytes:
        registry = CollectorRegistry()
        registry.register(self)
        return generate_latest(registry)

    def add_source(self, source: Source, state: str, now_s: float) -> None:
        labels = {"station": source.station, "source": source.id.partition("/")[2]}
        self._add("streaming", state == "streaming", **labels)
        self._add("data_age_seconds", source.age_s(now_s), **labels)
        for topic, latest in source.current("alarm").items():
            alarm, kind = latest.decoded(), topic.partition("/")[2]
            self._add("alarm_active", alarm.active, kind=kind, **labels)
            self._add("alarm_state", alarm.state_code, kind=kind, **labels)
        for status in () if source.is_link else source.decoded("status"):
            for name in ("simulated", "lab_clock", "satellites", *_STATUS_COUNTERS):
                self._add(name, getattr(status, name), **labels)
            self._add("position_error_meters", status.position_error_m, **labels)
        # A watched folder is `waiting` between its uploads.
        if state == "streaming" or (state == "waiting" and source.only_tracks and not source.is_stale(now_s)):
            self._add_measurements(source, labels)

    def _add_measurements(self, source: Source, station_labels: dict[str, str]) -> None:
        for system, clock in source.current_track_clocks().items():
            self._add_ns("clock_offset_seconds", clock.value_ns, system=system, **station_labels)
            self._add("clock_lab_clock", clock.lab_clock, system=system, **station_labels)
        difference = "track" if source.only_tracks else "epoch"
        # Labels come from the topic, which is unique, and not from the payload.
        for topic, latest in source.current("clock", "multipath", difference, "pps", "site", "rf").items():
            head, *details = topic.split("/")
            labels = station_labels | dict(zip(("system", "signal"), details, strict=False))
            message = latest.decoded()
            if head == "clock":
                self._add_ns("clock_offset_seconds", message.time_ns, **labels)
                self._add("clock_lab_clock", message.lab_clock, **labels)
                self._add_ns("clock_sigma_seconds", message.time_sigma_ns, **labels)
                self._add_ns("clock_phase_offset_seconds", message.time_phase_ns, **labels)
                self._add_ns("clock_phase_sigma_seconds", message.time_phase_sigma_ns, **labels)
                self._add("clock_frequency_offset_ratio", message.frequency_offset, **labels)
                self._add("clock_frequency_sigma_ratio", message.frequency_sigma, **labels)
                self._add_ns("clock_utc_offset_seconds", message.time_utc_ns, **labels)
            elif head == "pps":
                self._add_ns("pps_offset_seconds", message.corrected_ns, **labels)
            elif head == "site":
                self._add("site_change_ratio", message.max_ratio, **labels)
            elif head == "rf":
                self._add_rf(message, labels)
            elif head == "multipath":
                self._add_ns("multipath_rms_seconds", message.multipath_rms_ns, **labels)
                self._add_ns("noise_and_multipath_rms_seconds", message.total_rms_ns, **labels)
            else:
                for estimate in ("average", "iono_free", "blue", "phase"):
                    value_ns = getattr(message, f"{estimate}_ns")
                    self._add_ns("link_difference_seconds", value_ns, estimate=estimate, **labels)
                    if value_ns is not None:
                        flag = getattr(message, f"{estimate}_lab_clock")
                        self._add("link_lab_clock", flag, estimate=estimate, **labels)
                self._add("link_frequency_offset_ratio", message.frequency_offset, **labels)
                self._add("link_frequency_sigma_ratio", message.frequency_sigma, **labels)

    def _add_rf(self, rf: Rf, labels: dict[str, str]) -> None:
        self._add("rf_jamming", rf.jamming, **labels)
        self._add("rf_spoofing", rf.spoofing, **labels)
        self._add("rf_antenna_state", rf.antenna_code, **labels)
        # Prometheus refuses a whole page on which a series stands twice.
        for mhz, strength in {
            frequency.frequency_mhz: frequency for frequency in rf.frequencies[:_MAX_RF_ROWS]
        }.items():
            own = labels | {"frequency_mhz": str(mhz)}
            self._add("cn0_dbhz", strength.cn0_dbhz, **own)
            self._add("cn0_usual_dbhz", strength.usual_cn0_dbhz, **own)
            self._add("cn0_fall_db", strength.fall_db, **own)
            self._add("cn0_lasting_fall_db", strength.lasting_fall_db, **own)
        for number, path in enumerate(rf.paths[:_MAX_RF_ROWS]):
            own = labels | {"path": str(number)}
            self._add("rf_gain_db", path.gain_db, **own)
            self._add("rf_gain_ratio", None if path.gain_percent is None else path.gain_percent / 100, **own)
            self._add("rf_noise", path.noise, **own)

    def _add_ns(self, name: str, value_ns: float | None, /, **labels: str) -> None:
        self._add(name, None if value_ns is None else value_ns / 1e9, **labels)

    def _add(self, name: str, value: float | None, /, **labels: str) -> None:
        family = self._families[name]
        if value is not None and abs(value) < 1e300:  # JSON has integers that no float can hold
            family.add_sample(family.name + ("_total" if name in COUNTERS else ""), labels, float(value))
