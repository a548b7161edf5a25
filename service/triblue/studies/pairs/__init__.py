"""Reads two recordings side by side, for `compare`, `calibrate` and `survey`."""
