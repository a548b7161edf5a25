"""Everything that is ever written to a receiver: read-only queries, and the set-up that must be asked for."""
