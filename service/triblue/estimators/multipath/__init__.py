"""Code errors from code minus carrier: residuals, usual noise, spikes and statistics."""

from triblue.estimators.multipath.residuals import MultipathEstimator, Residuals

__all__ = ["MultipathEstimator", "Residuals"]
