"""Two receivers compared: common view and all in view, with the stability of the difference."""
