"""The AsyncAPI document, from the payload types. `python -m triblue.mqtt.asyncapi` prints it."""

import json
import re
from typing import Any

import msgspec

from triblue.mqtt.schema import LINK_TOPICS, RECEIVER_TOPICS, TopicType
from triblue.payloads.message import Delivery
from triblue.payloads.topics import COMMAND, LINK, ONLINE

INTERFACE_VERSION = "1"
_PARAMETERS = {
    "station": "The station's name.",
    "receiver": "The receiver's name.",
    "link": "The link's name.",
    "system": "RINEX letter of the satellite system, such as G or E.",
    "signal": "RINEX 3 signal, such as 1C.",
    "band": "L1, L2, L5 or L6.",
    "kind": "The alarm, such as multipath or no_data.",
}


def document() -> dict[str, Any]:
    payloads = dict.fromkeys(kind.payload for kind in (*RECEIVER_TOPICS, *LINK_TOPICS))
    _, schemas = msgspec.json.schema_components(payloads, ref_template="#/components/schemas/{name}")
    schemas = _in_draft_7(schemas)
    for name, schema in schemas.items():
        # What a station publishes always has every key. Only a command may leave out its defaults.
        if name != "AlarmCommand":
            schema["required"] = list(schema["properties"])
    messages = {
        payload.__name__: {"payload": {"$ref": f"#/components/schemas/{payload.__name__}"}}
        for payload in payloads
    }
    online = {"contentType": "text/plain", "payload": {"type": "string", "enum": ["online", "offline"]}}
    channels = {ONLINE: _channel(ONLINE, "Online")}
    operations = {ONLINE: _operation(ONLINE, "send", Delivery.RECORDED_STATE)}
    for group, stem, kinds in (
        ("receiver", "{receiver}", RECEIVER_TOPICS),
        (LINK, "link/{link}", LINK_TOPICS),
    ):
        for kind in kinds:
            name = _name(group, kind)
            channels[name] = _channel(f"{stem}/{kind.pattern}", kind.payload.__name__)
            operations[name] = _operation(
                name, "receive" if kind.pattern == COMMAND else "send", kind.delivery
            )
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "triblue",
            "version": INTERFACE_VERSION,
            "description": "What a triblue station publishes, under the default prefix."
            " Fields may be added; none is renamed or removed.",
        },
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {
            "parameters": {name: {"description": text} for name, text in _PARAMETERS.items()},
            "messages": {"Online": online, **messages},
            "schemas": schemas,
        },
    }


def _in_draft_7(schema: Any) -> Any:
    """AsyncAPI takes JSON Schema draft 7. msgspec writes a later one, which describes a tuple differently."""
    if isinstance(schema, list):
        return [_in_draft_7(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    converted = {key: _in_draft_7(value) for key, value in schema.items()}
    if "prefixItems" in converted:
        converted["items"] = converted.pop("prefixItems")
    return converted


def _name(group: str, kind: TopicType) -> str:
    return f"{group}_{kind.pattern.partition('/')[0]}"


def _channel(below_station: str, message: str) -> dict[str, Any]:
    address = f"triblue/{{station}}/{below_station}"
    return {
        "address": address,
        "parameters": {n: {"$ref": f"#/components/parameters/{n}"} for n in re.findall(r"{(\w+)}", address)},
        "messages": {message: {"$ref": f"#/components/messages/{message}"}},
    }


def _operation(channel: str, action: str, delivery: Delivery) -> dict[str, Any]:
    binding = {
        "qos": int(delivery in (Delivery.RECORD, Delivery.RECORDED_STATE)),
        "retain": delivery in (Delivery.STATE, Delivery.RECORDED_STATE),
    }
    return {"action": action, "channel": {"$ref": f"#/channels/{channel}"}, "bindings": {"mqtt": binding}}


if __name__ == "__main__":
    print(json.dumps(document(), indent=1))
