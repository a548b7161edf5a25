"""Where the antenna is."""
