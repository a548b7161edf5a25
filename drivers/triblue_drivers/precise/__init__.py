"""The precise products of the IGS and its analysis centres: orbits, clocks and satellite antennas."""
