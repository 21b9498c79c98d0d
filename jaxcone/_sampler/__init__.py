"""The recipe for a sample, and how each platform arranges its loops."""
