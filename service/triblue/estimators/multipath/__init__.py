"""Code errors from code minus carrier: residuals, usual noise, spikes and statistics."""
