"""CGGTTS tracks from a receiver's epochs."""
