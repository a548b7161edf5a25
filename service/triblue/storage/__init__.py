"""What the daemon keeps on disk. Every write goes through the one thread of `disk.Disk`."""
