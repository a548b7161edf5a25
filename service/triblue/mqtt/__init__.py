"""Payload types, topics and the MQTT client."""
