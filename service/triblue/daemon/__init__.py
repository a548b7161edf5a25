"""The always-on part: sources in, a pipeline per receiver, MQTT and the disk out."""

from triblue.daemon.station import run_daemon

__all__ = ["run_daemon"]
