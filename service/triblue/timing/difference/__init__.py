"""One receiver less another, for live links, `compare`, `calibrate` and `survey` alike."""
