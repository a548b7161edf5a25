"""From the codes of several satellites and signals to one time."""
