"""Stretches of continuous carrier phase, and the slips and clock steps that end them."""
