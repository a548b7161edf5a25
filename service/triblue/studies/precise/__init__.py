"""A recording's clock and position from precise orbits and clocks. `solution.py` is the way in."""
