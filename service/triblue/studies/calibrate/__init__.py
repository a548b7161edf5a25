"""A receiver's internal delays, from a run beside a calibrated one on the same clock."""
