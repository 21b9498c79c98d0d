"""The recipe for a sample, and the loops into which each platform arranges it."""
