"""What is asked of recordings: decode, analyze, survey, compare and calibrate, and their reports."""
