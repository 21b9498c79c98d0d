"""The recipe for a sample, and the map from the unit cube."""
