"""Two receivers' recordings or CGGTTS files compared."""
