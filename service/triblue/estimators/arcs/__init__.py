"""Stretches of continuous carrier phase, and the slips and clock steps that end them."""

from triblue.estimators.arcs.tracker import Arcs, ArcTracker

__all__ = ["ArcTracker", "Arcs"]
