"""Arcs, multipath, covariance and BLUE: numpy, no I/O."""
