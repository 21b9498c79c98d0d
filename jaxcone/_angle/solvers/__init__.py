"""One file for each `method` of drawing the angle in a uniform cone."""
