"""Whole recordings: their export, and the multipath analysis that the paper made of one pass."""
