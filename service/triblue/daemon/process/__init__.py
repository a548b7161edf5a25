"""What keeps the process healthy: supervision, logs, memory and systemd."""
