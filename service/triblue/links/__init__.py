"""Live common view between two receivers on the broker."""
