"""Where a receiver's data comes from: a port, a file or a watched folder."""
