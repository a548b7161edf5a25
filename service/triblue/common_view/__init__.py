"""Two receivers compared: the core that files and live links share."""
