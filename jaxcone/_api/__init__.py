"""The public functions: a docstring, a check and one call each."""
