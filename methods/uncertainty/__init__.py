"""Draws, and the intervals, tests and comparisons that follow from a fit under them."""
