"""The always-on part: sources in, a pipeline per receiver, MQTT and the disk out."""
