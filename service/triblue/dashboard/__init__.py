"""An MQTT subscriber that serves the page, its history, /metrics and /healthz.

broker -> network (the latest of everything) -> recorder (thins) -> history (SQLite, in a thread) -> api
"""
