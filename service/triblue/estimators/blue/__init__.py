"""The best linear unbiased estimate (BLUE) of time and ionosphere from a satellite's codes."""

from triblue.estimators.blue.solver import design_matrix, solve

__all__ = ["design_matrix", "solve"]
