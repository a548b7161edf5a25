"""The simulated receiver's output in each vendor's protocol."""
