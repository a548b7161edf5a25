"""A clock through time: its changes, the time that the phase carries, its frequency and its steps."""
