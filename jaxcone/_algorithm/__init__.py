"""The mathematics of a draw: the paper's algorithm, and its map from the unit cube."""
