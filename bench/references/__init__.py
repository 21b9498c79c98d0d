"""Exact values, from mpmath and SciPy, for the tests and the table of accuracy."""
