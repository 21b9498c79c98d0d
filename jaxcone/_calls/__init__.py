"""From a caller's arguments to a compiled kernel: checks, jit, sharding and NaN rows."""
