"""Live links: common view between two receivers on the broker."""
