"""What the dashboard has seen, kept in SQLite and thinned with age."""

from triblue.dashboard.history.writer import History

__all__ = ["History"]
