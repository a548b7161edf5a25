"""A seeded search for wrong numbers that triblue calls good. docs/evidence.md says what it holds triblue to.

scenario   draws a station and its mishaps from a seed
stations   gives the station's measurements and truth, simulated or real
mishaps    changes them
files      writes what a laboratory would have: recordings, counter logs and a config
ways       takes those files through the live pipeline, a link and the commands
values     sets each result beside its truth. A new published value is added there
checks     the three properties, with the times that `allowances` reads from the manual
"""
