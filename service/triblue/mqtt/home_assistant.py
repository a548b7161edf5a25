"""Home Assistant's MQTT discovery: one device per receiver, with its summaries and alarms.

The messages are made from the settings alone, before any signal is known. So every usual system and signal is
announced, and all but the commonest start disabled.
"""

import hashlib
import re
from collections.abc import Iterator
from typing import Any

import msgspec

from triblue.config.settings import Settings
from triblue.payloads.topics import ONLINE, full_topic

_DISCOVERY_PREFIX = "homeassistant"
_ALARMS = (
    "multipath",
    "no_data",
    "signal_loss",
    "clock_jump",
    "disk",
    "position",
    "site_change",
    "receiver_change",
    "system_time",
    "clock_limit",
)
_SYSTEMS = {
    "G": ("GPS", "1C 1W 2L 2S 2W 2X 5Q 5X"),
    "E": ("Galileo", "1C 1X 5Q 5X 7Q 7X"),
    "C": ("BeiDou", "2I 6I 7I"),
}
_EXPIRE_S = 300
# An entity's attributes say whether its time is the lab's clock, and why not.
_VERDICT = {
    "json_attributes_template": (
        "{{ {'lab_clock': value_json.lab_clock, 'caveats': value_json.caveats} | tojson }}"
    )
}

_Entity = tuple[str, str, dict[str, Any]]  # component, topic below the receiver, configuration


def discovery(settings: Settings) -> list[tuple[str, bytes]]:
    """Full topics and payloads, to be published retained."""
    messages = []
    prefix, station = settings.mqtt.prefix, settings.station
    expire_s = max(_EXPIRE_S, round(3 * settings.mqtt.publish_interval_s))
    for receiver in settings.receivers:
        stem = full_topic(prefix, station, receiver.name)
        # The digest keeps apart names that differ only in characters that an id cannot hold.
        node = f"{_identifier(stem)}_{hashlib.sha256(stem.encode()).hexdigest()[:8]}"
        device = {"identifiers": [node], "name": f"{station} {receiver.name}", "model": "triblue receiver"}
        for component, topic, entity in _entities(expire_s):
            name = _identifier(entity["name"])
            entity |= {
                "unique_id": f"{node}_{name}",
                "state_topic": f"{stem}/{topic}",
                "availability_topic": full_topic(prefix, station, ONLINE),
                "device": device,
                "origin": {"name": "triblue"},
            }
            if "json_attributes_template" in entity:
                entity["json_attributes_topic"] = entity["state_topic"]
            messages.append(
                (f"{_DISCOVERY_PREFIX}/{component}/{node}/{name}/config", msgspec.json.encode(entity))
            )
    return messages


def _entities(expire_s: int) -> Iterator[_Entity]:
    def sensor(name: str, topic: str, field: str, **more: object) -> _Entity:
        return "sensor", topic, {"name": name, "value_template": f"{{{{ value_json.{field} }}}}", **more}

    def nanoseconds(name: str, topic: str, field: str, enabled: bool, **more: object) -> _Entity:
        return sensor(
            name,
            topic,
            field,
            unit_of_measurement="ns",
            state_class="measurement",
            suggested_display_precision=2,
            expire_after=expire_s,
            enabled_by_default=enabled,
            **more,
        )

    def lab_clock(name: str, topic: str, **more: object) -> _Entity:
        template = "{{ 'ON' if value_json.lab_clock else 'OFF' }}"
        return "binary_sensor", topic, {"name": name, "value_template": template, **_VERDICT, **more}

    yield lab_clock("Lab clock", "status")
    yield sensor("State", "status", "state")
    yield sensor("Satellites", "status", "satellites", state_class="measurement")
    yield sensor("Antenna", "rf", "antenna")
    for name, field in ("Signal fall", "max_fall_db"), ("Lasting signal fall", "max_lasting_fall_db"):
        yield sensor(name, "rf", field, unit_of_measurement="dB", state_class="measurement")
    for flag in "jamming", "spoofing":
        template = f"{{{{ 'None' if value_json.{flag} is none else 'ON' if value_json.{flag} else 'OFF' }}}}"
        yield "binary_sensor", "rf", {"name": f"Receiver reports {flag}", "value_template": template}
    for system, (title, signals) in _SYSTEMS.items():
        # Off at first: a value for each epoch fills Home Assistant's recorder.
        yield nanoseconds(f"Clock minus {title} time", f"clock/{system}", "time_ns", False, **_VERDICT)
        yield nanoseconds(f"Clock minus UTC by {title}", f"clock/{system}", "time_utc_ns", False, **_VERDICT)
        for name, field in ("Frequency offset", "frequency_offset"), ("Frequency sigma", "frequency_sigma"):
            yield sensor(
                f"{name} against {title} time",
                f"clock/{system}",
                field,
                state_class="measurement",
                expire_after=expire_s,
                enabled_by_default=False,
            )
        yield lab_clock(
            f"Lab clock by {title}", f"clock/{system}", expire_after=expire_s, enabled_by_default=False
        )
        for signal in signals.split():
            topic = f"multipath/{system}/{signal}"
            yield nanoseconds(
                f"Multipath {title} {signal}", topic, "multipath_rms_ns", system + signal == "G1C"
            )
    for kind in _ALARMS:
        template = "{{ 'None' if value_json.state == 'unknown' else 'ON' if value_json.active else 'OFF' }}"
        name = f"{kind.replace('_', ' ').capitalize()} alarm"
        yield (
            "binary_sensor",
            f"alarm/{kind}",
            {"name": name, "device_class": "problem", "value_template": template},
        )


def _identifier(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", text.lower())
