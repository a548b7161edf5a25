"""The JSON payloads. These types are the published interface: add fields, never rename or remove one.

`time` is ISO 8601 UTC. A NaN is written as null, so the producer may leave NaN in a `float | None` field.
Every state has a numeric twin.
"""
