"""A watched folder, into which a receiver uploads RINEX or CGGTTS."""
