"""Tuning: the loops into which each platform arranges the same mathematics."""
