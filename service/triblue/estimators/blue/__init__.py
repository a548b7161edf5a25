"""The best linear unbiased estimate (BLUE) of time and ionosphere from a satellite's codes."""

from triblue.estimators.blue.solver import Blue, blue, design_matrix, solve

__all__ = ["Blue", "blue", "design_matrix", "solve"]
